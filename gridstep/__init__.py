"""Fast, verified AC optimal power flow.

The names in `__all__` are the public interface; the modules below them may change between releases.
Each is imported on first use, so `import gridstep` does not load Numba.
"""

import importlib
import logging
from typing import Any

__version__ = "0.1.0"

_HOMES = {
    "io": ["read", "read_result"],
    "io.pandapower": ["from_pandapower", "to_pandapower"],
    "io.steps": ["with_steps"],
    "model.case": [
        *("Case", "Buses", "Loads", "Shunts", "SwitchedShunts", "Generators", "Branches", "DcLines"),
        *("Corrections", "BusKind", "Control", "ShuntMode"),
    ],
    "model.check": ["verify"],
    "model.contingency": ["Outage", "ContingencyResult"],
    "model.errors": ["GridstepError", "FileError", "CaseError", "OptionError", "MissingExtraError"],
    "model.result": ["Result", "Status"],
    "studies.batch": ["solve_batch"],
    "studies.bounds": ["lower_bound"],
    "studies.contingency": ["contingencies"],
    "studies.power_flow": ["power_flow"],
    "studies.solve": ["solve", "resume", "Solver"],
    "studies.space": ["feasible_space"],
    "studies.sweep": ["sweep"],
}
_HOME_OF = {name: home for home, names in _HOMES.items() for name in names}
__all__ = sorted(_HOME_OF)

logging.getLogger(__name__).addHandler(logging.NullHandler())


def __getattr__(name: str) -> Any:
    if name not in _HOME_OF:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f"{__name__}.{_HOME_OF[name]}"), name)


def __dir__() -> list[str]:
    return __all__
