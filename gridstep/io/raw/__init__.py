"""PSS/E RAW files, versions 29 to 35."""

from gridstep.io.raw.read import read_raw
from gridstep.io.raw.write import write_raw

__all__ = ["read_raw", "write_raw"]
