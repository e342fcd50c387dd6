"""Fast, verified AC optimal power flow.

The names in `__all__` are the public interface; the modules below them may change between releases.
Each is imported on first use, so `import gridstep` does not load Numba.
"""

import importlib
import logging
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:  # for editors and type checkers, which cannot follow `__getattr__`
    from gridstep.io import read as read
    from gridstep.io import read_result as read_result
    from gridstep.io.companions.steps import with_steps as with_steps
    from gridstep.io.pandapower import from_pandapower as from_pandapower
    from gridstep.io.pandapower import to_pandapower as to_pandapower
    from gridstep.model.case import Branches as Branches
    from gridstep.model.case import Buses as Buses
    from gridstep.model.case import BusKind as BusKind
    from gridstep.model.case import Case as Case
    from gridstep.model.case import Control as Control
    from gridstep.model.case import Corrections as Corrections
    from gridstep.model.case import DcLines as DcLines
    from gridstep.model.case import Generators as Generators
    from gridstep.model.case import Loads as Loads
    from gridstep.model.case import ShuntMode as ShuntMode
    from gridstep.model.case import Shunts as Shunts
    from gridstep.model.case import SwitchedShunts as SwitchedShunts
    from gridstep.model.check import verify as verify
    from gridstep.model.contingency import ContingencyResult as ContingencyResult
    from gridstep.model.contingency import Outage as Outage
    from gridstep.model.errors import CaseError as CaseError
    from gridstep.model.errors import FileError as FileError
    from gridstep.model.errors import GridstepError as GridstepError
    from gridstep.model.errors import MissingExtraError as MissingExtraError
    from gridstep.model.errors import OptionError as OptionError
    from gridstep.model.result import Result as Result
    from gridstep.model.result import Status as Status
    from gridstep.studies.batch import solve_batch as solve_batch
    from gridstep.studies.bounds import lower_bound as lower_bound
    from gridstep.studies.contingency import contingencies as contingencies
    from gridstep.studies.power_flow import power_flow as power_flow
    from gridstep.studies.solve import Solver as Solver
    from gridstep.studies.solve import resume as resume
    from gridstep.studies.solve import solve as solve
    from gridstep.studies.space import feasible_space as feasible_space
    from gridstep.studies.sweep import sweep as sweep

__version__ = "0.1.0"

_HOMES = {
    "io": ["read", "read_result"],
    "io.pandapower": ["from_pandapower", "to_pandapower"],
    "io.companions.steps": ["with_steps"],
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
