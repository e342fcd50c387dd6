"""PSS/E RAW files, versions 29 to 35."""

from gridstep.io.raw.read import read_raw

__all__ = ["read_raw"]
