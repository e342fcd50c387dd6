"""What is to be solved, and how."""

import dataclasses
import math
import typing
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any, Literal, Self

import numpy as np

from gridstep.model.case import Case, Control, ShuntMode
from gridstep.model.errors import OptionError
from gridstep.model.locks import locked_rows, parse_locks

_ZERO_TOO = {"zero": True}


@dataclass(frozen=True, kw_only=True)
class Options:
    """The keyword options of `solve`. A result keeps them, so that it can be verified on its own terms."""

    objective: Literal["cost", "losses"] = "cost"
    controls: Literal["discrete", "continuous", "fixed"] = "discrete"
    flow_limit: Literal["format", "mva", "current", "none"] = "format"
    fixed_dispatch: bool = False  # active power stays at the case's values, but for units at a reference bus
    shed_price: float | None = None  # $/MWh at which load may be shed, at its own power factor
    soft_voltage_price: float | None = None  # $/h per pu by which a voltage limit may be passed
    soft_flow_price: float | None = None  # $/h per MVA by which a rating may be passed

    locked: str = ""  # devices that keep the case's settings; see `locks.py`
    move_price: float = dataclasses.field(default=0.0, metadata=_ZERO_TOO)  # what a move must save
    max_moves: int | None = dataclasses.field(default=None, metadata=_ZERO_TOO)

    strategy: Literal["auto", "two_stage", "round", "sensitivity", "sequential", "progressive"] = "auto"
    start_from: Literal["relaxation", "present"] = "relaxation"  # of the three sensitivity strategies
    k_adj: float = dataclasses.field(default=0.1, metadata=_ZERO_TOO)  # Stage I's penalty on adjustments
    merit_weight: float = dataclasses.field(default=1.0, metadata=_ZERO_TOO)  # typical prices per pu violated
    merit_threshold: float = dataclasses.field(default=1e-6, metadata=_ZERO_TOO)  # a share of the objective
    polish_iterations: int | None = dataclasses.field(default=None, metadata=_ZERO_TOO)  # None: by the gap

    method: Literal["auto", "direct", "imb"] = "auto"
    linear_solver: Literal["block", "cholmod", "superlu"] = "block"
    tol: float = 1e-6
    max_iterations: int | None = None  # over all stages; the run then returns `stopped`
    time_limit: float | None = None  # seconds
    threads: int | None = None  # None: the cores that this process may use. Results never depend on it

    def __post_init__(self) -> None:
        for field in dataclasses.fields(self):
            value = getattr(self, field.name)
            if value is None:
                value = field.default
            elif typing.get_origin(field.type) is Literal:
                if value not in (choices := typing.get_args(field.type)):
                    raise OptionError(f"{field.name} must be one of {', '.join(choices)}; got {value!r}")
            elif field.type is bool:
                if not isinstance(value, bool | np.bool_):
                    raise OptionError(f"{field.name} must be True or False; got {value!r}")
                value = bool(value)
            elif field.type in (int, int | None, float, float | None):
                value = _number(field, value)
            elif field.name == "locked":
                value = ", ".join(parse_locks(value))
            object.__setattr__(self, field.name, value)

    @classmethod
    def from_keywords(cls, keywords: dict[str, Any]) -> Self:
        """Options from a caller's keywords, refusing those that do not exist."""
        known = [field.name for field in dataclasses.fields(cls)]
        if unknown := sorted(keywords.keys() - known):
            raise OptionError(f"unknown option {', '.join(unknown)}; the options are {', '.join(known)}")
        return cls(**keywords)

    def movable(self, case: Case) -> tuple[np.ndarray, np.ndarray]:
        """Which branches and which switched shunts may change their setting, if they are energised."""
        branches = (case.branch.control != int(Control.NONE)) & (self.controls != "fixed")
        shunts = (case.switched_shunt.mode != int(ShuntMode.LOCKED)) & (self.controls != "fixed")
        if self.locked:
            locked_branches, locked_shunts = locked_rows(case, self.locked)
            return branches & ~locked_branches, shunts & ~locked_shunts
        return branches, shunts

    def ratings(self, case: Case) -> tuple[np.ndarray, np.ndarray]:
        """Each branch's rating in MVA (inf if it has none), and whether it limits the current."""
        rated = (case.branch.rate_mva > 0) & (self.flow_limit != "none")
        is_current = case.branch.rate_is_current & (self.flow_limit == "format")
        return np.where(rated, case.branch.rate_mva, np.inf), is_current | (self.flow_limit == "current")


def _number(field: dataclasses.Field[Any], value: Any) -> float:
    """A finite number above zero; or zero too, where the field's metadata allows it."""
    whole, zero = field.type in (int, int | None), field.metadata.get("zero", False)
    typed = isinstance(value, Integral if whole else Real) and not isinstance(value, bool)
    if not (typed and math.isfinite(value) and (value >= 0 if zero else value > 0)):
        wanted = f"{'a whole number' if whole else 'a number'} {'of at least' if zero else 'above'} 0"
        raise OptionError(f"{field.name} must be {wanted}; got {value!r}")
    return int(value) if whole else float(value)
