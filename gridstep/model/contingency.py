"""Outages, and the result of a study of them."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, field
from typing import Literal, NamedTuple

import numpy as np

from gridstep.model.errors import OptionError
from gridstep.model.result import Result
from gridstep.model.table import Table, column

PathName = Literal["best", "one-shot", "uniform", "conductance-first", "susceptance-first"]
Participation = Literal["headroom", "commons"]

TABLES = ("branch", "gen", "bus", "load", "shunt", "switched_shunt", "dc_line")  # what can go out of service
WORST_BUSES = 3  # that a row of the result names


@dataclass(frozen=True)
class Outage:
    """Elements that fail together, each by its row (from 0) in the case's table of that name."""

    label: str
    _: KW_ONLY
    branch: Sequence[int] = ()
    gen: Sequence[int] = ()
    bus: Sequence[int] = ()  # takes everything that touches it along
    load: Sequence[int] = ()
    shunt: Sequence[int] = ()
    switched_shunt: Sequence[int] = ()
    dc_line: Sequence[int] = ()

    def __post_init__(self) -> None:
        object.__setattr__(self, "label", str(self.label))
        for table in TABLES:
            if isinstance(given := getattr(self, table), tuple) and not given:
                continue
            rows = np.ravel(given)
            if rows.size and rows.dtype.kind not in "iu":
                raise OptionError(f"outage {self.label}: {table} must be row numbers; got {given!r}")
            object.__setattr__(self, table, tuple(sorted(set(rows.tolist()))))


class Refusal(NamedTuple):
    """An entry of a list that cannot be understood, or matched to the case."""

    label: str
    reason: str
    line: int = 0  # of its file; 0 if there is none


class Skipped(Table):
    """The entries of the list that were not studied."""

    label: np.ndarray = column(str)
    reason: np.ndarray = column(str)
    line: np.ndarray = column(int, 0)


class Contingencies(Table):
    """One row per outage: those that failed, then the others by falling violation cost, then any not reached.

    A status is `optimal` at a verified minimum that leaves no bus a violation above the threshold,
    `infeasible` at a verified minimum that does, and else `failed` or `stopped`, with NaN for figures.
    """

    label: np.ndarray = column(str)
    status: np.ndarray = column(str)
    violation_cost: np.ndarray = column(float, np.nan)  # the weighted squares of MW and MVAr, summed
    path: np.ndarray = column(str, "")  # the one that won
    one_shot_cost: np.ndarray = column(float, np.nan)  # NaN if that was not tried, or failed
    worst_bus: np.ndarray = column(int, -1, ndim=2)  # ids, by falling size of violation; -1 pads the row
    worst_mw: np.ndarray = column(float, np.nan, ndim=2)  # at those buses; positive: power missing
    worst_mvar: np.ndarray = column(float, np.nan, ndim=2)
    lost_load_mw: np.ndarray = column(float, np.nan)  # cut off, or beyond what the units of its part can give
    lost_generation_mw: np.ndarray = column(float, np.nan)  # of the units that failed or were cut off
    islands: np.ndarray = column(int, 0)  # that are energised afterwards
    loading_percent: np.ndarray = column(float, np.nan)  # the highest, of an emergency rating
    loaded_branch: np.ndarray = column(str, "")  # where that is
    overload_mva: np.ndarray = column(float, np.nan)  # beyond the emergency ratings, summed over the branches
    max_violation_pu: np.ndarray = column(float, np.nan)  # from the independent check of the state
    iterations: np.ndarray = column(int, 0)  # over all its paths
    entry: np.ndarray = column(int, 0)  # its place, from 0, among the outages studied


class SecurityLimits(Table):
    """The linearised limits of a preventive dispatch: each is on one branch's flow after one outage."""

    outage: np.ndarray = column(str)
    branch: np.ndarray = column(str)  # as `Case.label` names it
    flow_mw: np.ndarray = column(float)  # predicted, from the from bus
    limit_mw: np.ndarray = column(float)  # what the reactive flow leaves of the emergency rating
    excess_mw: np.ndarray = column(float, 0.0)


@dataclass(frozen=True, kw_only=True)
class Prevention:
    """What a preventive dispatch costs, and what it buys. Overloads are from the AC study of every outage."""

    plain_objective: float  # of the OPF that ignores outages
    extra_cost: float  # in the unit of the objective, without the price of any excess
    overload_price: float  # per MW of excess
    rounds: int
    overload_before_mva: float | None = None  # summed over the outages that were solved at both dispatches
    overload_after_mva: float | None = None
    limit: SecurityLimits = field(default_factory=SecurityLimits)


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class ContingencyResult(Result):
    """The base case's operating point, and what each outage does to it.

    The status is the base case's, unless an outage `failed` or the study was `stopped`.
    """

    contingency: Contingencies = field(default_factory=Contingencies, metadata={"main": True})
    skipped: Skipped = field(default_factory=Skipped)
    threshold_mva: float = 1.0  # a smaller violation at a bus is left to the controllers
    prevention: Prevention | None = None
    state: Result | None = None  # after the one outage that was asked for
