"""The results of the studies that look beyond one local optimum."""

from dataclasses import dataclass, field

import numpy as np

from gridstep.model.result import Answer, BusResults, GenResults
from gridstep.model.table import Table, column

RELAXATIONS = "soc", "sdp", "moment2"


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Tracked(Answer):
    """An answer that rests on homotopy paths. It is complete if none failed and none crossed."""

    paths: int = 0
    retried_paths: int = 0
    failed_paths: int = 0  # lost on the way, even when retried
    crossed_paths: int = 0  # ended on another path's solution, even when retried


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class AllSolutions(Tracked):
    """Every solution of a power flow, in falling order of mean voltage."""

    solutions: list[BusResults]
    complex_solutions: int  # the real ones included
    max_violation_pu: float  # the worst mismatch of any solution


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Bound(Answer):
    """What a convex relaxation proves. The status is `optimal` if there is a bound."""

    relaxation: str
    lower_bound: float | None = None  # no feasible point is better
    objective_unit: str = "$/h"  # or "MW", of losses
    exact: bool = False  # `bus` and `gen` hold a verified point that attains the bound
    rank_residual: float | None = None  # the largest |W_ij - V_i conj(V_j)| at the recovered V; 0 at rank one
    objective: float | None = None  # of the verified local optimum reached from the relaxation's point
    certified_gap: float | None = None  # (objective - lower_bound) / |objective|
    iterations: int = 0  # of the conic solver
    bus: BusResults | None = None
    gen: GenResults | None = None


class Points(Table):
    """Feasible operating points. A list column has an entry for each row of the case's gen or bus table."""

    objective: np.ndarray = column(float)
    component: np.ndarray = column(int)  # from 1, in order of the best objective
    p_mw: np.ndarray = column(float, 0.0, ndim=2)  # by generator
    q_mvar: np.ndarray = column(float, 0.0, ndim=2)
    vm_pu: np.ndarray = column(float, 0.0, ndim=2)  # by bus
    va_deg: np.ndarray = column(float, 0.0, ndim=2)


class Axes(Table):
    """The axes of the grid of each region, in the unit that `quantity` names."""

    region: np.ndarray = column(int)  # from 1
    quantity: np.ndarray = column(str)  # "p_mw" or "vm_pu"
    bus: np.ndarray = column(int)
    step: np.ndarray = column(float)
    low: np.ndarray = column(float)  # after tightening
    high: np.ndarray = column(float)


class Regions(Table):
    """How many points of each region's grid were left after each stage."""

    region: np.ndarray = column(int)
    grid_points: np.ndarray = column(float)  # within the limits as given; may be too many for an integer
    after_tightening: np.ndarray = column(int)
    after_pruning: np.ndarray = column(int)


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class FeasibleSpace(Tracked):
    """The feasible points of a grid over generator P and |V|, and the local optima among them."""

    components: int = 0
    optimum: Points = field(default_factory=Points)  # polished and verified, the best first
    point: Points = field(default_factory=Points, metadata={"main": True})
    axis: Axes = field(default_factory=Axes)
    region: Regions = field(default_factory=Regions)
    share_removed: float | None = None  # of the whole space's grid, by tightening and pruning
    objective_unit: str = "$/h"  # or "MW", of losses
