"""The bridge to pandapower: a net becomes a `Case`, and a result goes back into the net."""

from gridstep.io.pandapower.read import from_pandapower
from gridstep.io.pandapower.write import to_pandapower

__all__ = ["from_pandapower", "to_pandapower"]
