"""What a study returns: a status, and tables whose rows are the case's, in its order and with its ids."""

import os
from dataclasses import dataclass, field
from enum import StrEnum

import numpy as np

from gridstep.model.case import Case
from gridstep.model.options import Options
from gridstep.model.table import Table, column


class Status(StrEnum):
    """How a study ended."""

    OPTIMAL = "optimal"  # a local optimum that passed the independent check
    CONVERGED = "converged"  # a solved power flow
    INFEASIBLE = "infeasible"  # the point is one of least violation
    STOPPED = "stopped"  # by a limit, a callback or an interrupt
    FAILED = "failed"

    @property
    def solved(self) -> bool:
        return self in (Status.OPTIMAL, Status.CONVERGED)


class BusResults(Table):
    """A `_price` column is what a unit more room would save: positive at an upper limit, else negative."""

    id: np.ndarray = column(int)
    vm_pu: np.ndarray = column(float, 0.0)  # 0 at a bus that is out of service, or that no source reaches
    va_deg: np.ndarray = column(float, 0.0)
    lmp_p: np.ndarray = column(float, 0.0)  # $/MWh
    lmp_q: np.ndarray = column(float, 0.0)  # $/MVArh
    shortfall_mw: np.ndarray = column(float, 0.0)  # positive: power missing or shed at the bus
    shortfall_mvar: np.ndarray = column(float, 0.0)
    vm_price: np.ndarray = column(float, 0.0)  # $/h per pu


class GenResults(Table):
    bus: np.ndarray = column(int)
    id: np.ndarray = column(str)
    p_mw: np.ndarray = column(float, 0.0)
    q_mvar: np.ndarray = column(float, 0.0)
    p_price: np.ndarray = column(float, 0.0)  # $/MWh
    q_price: np.ndarray = column(float, 0.0)  # $/MVArh


class BranchResults(Table):
    """Flows are into the branch."""

    from_bus: np.ndarray = column(int)
    to_bus: np.ndarray = column(int)
    circuit: np.ndarray = column(str)
    p_from_mw: np.ndarray = column(float, 0.0)
    q_from_mvar: np.ndarray = column(float, 0.0)
    p_to_mw: np.ndarray = column(float, 0.0)
    q_to_mvar: np.ndarray = column(float, 0.0)
    loading_percent: np.ndarray = column(float, 0.0)  # the worse end, in the terms of its limit; 0 if unrated
    rate_from_price: np.ndarray = column(float, 0.0)  # $/h per MVA
    rate_to_price: np.ndarray = column(float, 0.0)
    angle_price: np.ndarray = column(float, 0.0)  # $/h per degree


class TransformerResults(Table):
    """One row for each of `case.branch.transformers`."""

    from_bus: np.ndarray = column(int)
    to_bus: np.ndarray = column(int)
    circuit: np.ndarray = column(str)
    ratio: np.ndarray = column(float)
    shift_deg: np.ndarray = column(float)
    position: np.ndarray = column(int, 0)  # the nearest, counted from first_position; 0 if there are no steps


class SwitchedShuntResults(Table):
    bus: np.ndarray = column(int)
    id: np.ndarray = column(str)
    b_mvar: np.ndarray = column(float, 0.0)
    steps: np.ndarray = column(int, -1, ndim=2)  # closed in each block, nearest to b_mvar; -1 pads the row


class DcLineResults(Table):
    from_bus: np.ndarray = column(int)
    to_bus: np.ndarray = column(int)
    id: np.ndarray = column(str)
    p_from_mw: np.ndarray = column(float, 0.0)  # taken from the from bus
    p_to_mw: np.ndarray = column(float, 0.0)  # delivered to the to bus
    q_from_mvar: np.ndarray = column(float, 0.0)  # injected
    q_to_mvar: np.ndarray = column(float, 0.0)


class Limits(Table):
    """The limits that bind, the network's first and each kind ranked by multiplier."""

    element: np.ndarray = column(str)  # as `Case.label` names it
    table: np.ndarray = column(str)  # with `row`, its place in the case
    row: np.ndarray = column(int)
    limit: np.ndarray = column(str)  # the column that binds, such as "rate_mva" or "vm_min_pu"
    value: np.ndarray = column(float)  # of that column
    price: np.ndarray = column(float)  # $/h per unit of it; in an infeasible result, MW of shortfall per unit
    excess: np.ndarray = column(float, 0.0)  # by how much the point passes it, in the same unit


class Moves(Table):
    """The devices whose setting differs from the case's."""

    device: np.ndarray = column(str)  # as `Case.label` names it
    table: np.ndarray = column(str)
    row: np.ndarray = column(int)
    setting: np.ndarray = column(str)  # "ratio", "shift_deg" or "b_mvar"
    before: np.ndarray = column(float)
    after: np.ndarray = column(float)


class History(Table):
    """One row per Newton iteration."""

    stage: np.ndarray = column(str)
    nu: np.ndarray = column(float)  # the homotopy factor: 1 at the start of a path, 0 at the real problem
    objective: np.ndarray = column(float)
    violation_pu: np.ndarray = column(float)
    stationarity: np.ndarray = column(float)
    barrier: np.ndarray = column(float)
    step: np.ndarray = column(float)


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Answer:
    """What the results of all studies share. Each field but `case` is a JSON key, left out when None."""

    status: Status
    message: str = ""  # the verdict in plain words
    solve_s: float = 0.0
    warnings: tuple[str, ...] = ()
    case: Case | None = None  # None in a result read from JSON

    def write(self, path: str | os.PathLike[str]) -> None:
        """Write the result in the format that the extension names."""
        from gridstep.io import write  # the model's one call upward, for the sake of `result.write`

        write(self, path)

    def _repr_html_(self) -> str:
        from gridstep.model.display.notebook import answer_html

        return answer_html(self)

    def __repr__(self) -> str:
        return f"{type(self).__name__}({self.status}: {self.message})"


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Result(Answer):
    """An operating point: the outcome of an OPF or of a power flow."""

    study: str = "opf"  # or "power_flow"
    objective: float  # $/h, or MW of losses, as `options.objective` says
    losses_mw: float  # generation less the load served
    iterations: int
    max_violation_pu: float
    options: Options
    bus: BusResults
    gen: GenResults
    branch: BranchResults
    transformer: TransformerResults
    switched_shunt: SwitchedShuntResults
    dc_line: DcLineResults = field(default_factory=DcLineResults)
    limits: Limits = field(default_factory=Limits)
    moves: Moves = field(default_factory=Moves)
    history: History = field(default_factory=History)
    share_moved: float | None = None  # of the adjustable devices
    relaxed_objective: float | None = None  # with every device continuous
    relaxation_gap: float | None = None  # (objective - relaxed_objective) / |objective|
    lower_bound: float | None = None  # from a convex relaxation, on request
    certified_gap: float | None = None  # (objective - lower_bound) / |objective|
    resumed_at: int | None = None
