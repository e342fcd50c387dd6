"""A grid as the user states it: tables in the input's order, with its ids and in physical units."""

import dataclasses
from dataclasses import dataclass, field
from enum import IntEnum
from functools import cached_property
from typing import Any, Self

import numpy as np

from gridstep.model.table import Table, column


class BusKind(IntEnum):
    """What a power flow holds at a bus. An OPF uses only the reference's angle."""

    LOAD = 1
    GENERATOR = 2
    REFERENCE = 3


class Control(IntEnum):
    """The setting of a transformer that may move."""

    NONE = 0
    RATIO = 1
    SHIFT = 2


class ShuntMode(IntEnum):
    """The values that a switched shunt may take."""

    LOCKED = 0  # stays at b_mvar
    ORDERED = 1  # steps close in listed order: reactors or capacitors, never both
    ANY = 2  # every block takes any of its step counts
    CONTINUOUS = 3  # anything from all reactors to all capacitors


class Buses(Table):
    """A bus out of service takes everything that touches it along."""

    id: np.ndarray = column(int)
    name: np.ndarray = column(str, "")
    in_service: np.ndarray = column(bool, True)
    kind: np.ndarray = column(int, BusKind.LOAD)
    base_kv: np.ndarray = column(float, 0.0)
    vm_pu: np.ndarray = column(float, 1.0)
    va_deg: np.ndarray = column(float, 0.0)
    vm_min_pu: np.ndarray = column(float, 0.9)
    vm_max_pu: np.ndarray = column(float, 1.1)
    vm_min_emergency_pu: np.ndarray = column(float, np.nan)  # NaN: the normal limit
    vm_max_emergency_pu: np.ndarray = column(float, np.nan)
    area: np.ndarray = column(int, 1)
    zone: np.ndarray = column(int, 1)
    is_star: np.ndarray = column(bool, False)  # the inner node of a three-winding transformer


class Loads(Table):
    """Consumption at voltage v: p_mw + p_current_mw * v + p_admittance_mw * v^2, and likewise for Q."""

    bus: np.ndarray = column(int)
    id: np.ndarray = column(str, "1")
    in_service: np.ndarray = column(bool, True)
    p_mw: np.ndarray = column(float, 0.0)
    q_mvar: np.ndarray = column(float, 0.0)
    p_current_mw: np.ndarray = column(float, 0.0)
    q_current_mvar: np.ndarray = column(float, 0.0)
    p_admittance_mw: np.ndarray = column(float, 0.0)
    q_admittance_mvar: np.ndarray = column(float, 0.0)  # positive: inductive
    is_converter: np.ndarray = column(bool, False)  # stands for a DC or FACTS terminal: never scaled or shed


class Shunts(Table):
    """A fixed shunt consumes g_mw * v^2 and injects b_mvar * v^2."""

    bus: np.ndarray = column(int)
    id: np.ndarray = column(str, "1")
    in_service: np.ndarray = column(bool, True)
    g_mw: np.ndarray = column(float, 0.0)
    b_mvar: np.ndarray = column(float, 0.0)


class SwitchedShunts(Table):
    """Block k has block_steps[k] steps of block_mvar[k] each; b_mvar is the present setting."""

    bus: np.ndarray = column(int)
    id: np.ndarray = column(str, "1")
    in_service: np.ndarray = column(bool, True)
    b_mvar: np.ndarray = column(float, 0.0)
    mode: np.ndarray = column(int, ShuntMode.ANY)
    block_steps: np.ndarray = column(int, 0, ndim=2)
    block_mvar: np.ndarray = column(float, 0.0, ndim=2)


class Generators(Table):
    """The cost in $/h is the polynomial plus the convex curve through the points, its end segments extended.

    `cost[:, k]` multiplies p_mw**k. The `q_cost` columns price q_mvar in the same way.
    Where pc1_mw != pc2_mw, Q also stays between the lines through (pc1, qc1) and (pc2, qc2).
    """

    bus: np.ndarray = column(int)
    id: np.ndarray = column(str, "1")
    in_service: np.ndarray = column(bool, True)
    p_mw: np.ndarray = column(float, 0.0)
    q_mvar: np.ndarray = column(float, 0.0)
    vm_set_pu: np.ndarray = column(float, 1.0)
    regulated_bus: np.ndarray = column(int, 0)  # where a power flow holds vm_set_pu; 0: the unit's own bus
    p_min_mw: np.ndarray = column(float, 0.0)
    p_max_mw: np.ndarray = column(float, np.inf)
    q_min_mvar: np.ndarray = column(float, -np.inf)
    q_max_mvar: np.ndarray = column(float, np.inf)
    q_per_p: np.ndarray = column(float, np.nan)  # a dispatchable load keeps Q = q_per_p * P; NaN: Q is free
    pc1_mw: np.ndarray = column(float, 0.0)
    pc2_mw: np.ndarray = column(float, 0.0)
    qc1_min_mvar: np.ndarray = column(float, 0.0)
    qc1_max_mvar: np.ndarray = column(float, 0.0)
    qc2_min_mvar: np.ndarray = column(float, 0.0)
    qc2_max_mvar: np.ndarray = column(float, 0.0)
    cost: np.ndarray = column(float, 0.0, ndim=2)
    cost_points_mw: np.ndarray = column(float, np.nan, ndim=2)
    cost_points_per_h: np.ndarray = column(float, np.nan, ndim=2)
    q_cost: np.ndarray = column(float, 0.0, ndim=2)
    q_cost_points_mvar: np.ndarray = column(float, np.nan, ndim=2)
    q_cost_points_per_h: np.ndarray = column(float, np.nan, ndim=2)
    is_converter: np.ndarray = column(bool, False)  # the reactive source of a VSC or FACTS terminal


class Branches(Table):
    """Lines and transformers: end shunt, ideal ratio and shift, a pi section, end shunt.

    The charging b_pu lies inside the ratio and the end shunts outside it. An adjustable
    setting (a ratio, or a shift in degrees) has `positions` evenly spaced values from
    setting_min to setting_max, numbered from first_position; with 0 positions it is continuous.
    """

    from_bus: np.ndarray = column(int)
    to_bus: np.ndarray = column(int)
    circuit: np.ndarray = column(str, "1")
    in_service: np.ndarray = column(bool, True)
    r_pu: np.ndarray = column(float, 0.0)
    x_pu: np.ndarray = column(float)
    b_pu: np.ndarray = column(float, 0.0)
    g_from_pu: np.ndarray = column(float, 0.0)
    b_from_pu: np.ndarray = column(float, 0.0)
    g_to_pu: np.ndarray = column(float, 0.0)
    b_to_pu: np.ndarray = column(float, 0.0)
    ratio: np.ndarray = column(float, 1.0)
    shift_deg: np.ndarray = column(float, 0.0)
    rate_mva: np.ndarray = column(float, 0.0)  # 0 or inf: unlimited
    rate_emergency_mva: np.ndarray = column(float, np.nan)  # NaN: the normal rating
    rate_is_current: np.ndarray = column(bool, False)  # the limit is |S| <= rate * v, not |S| <= rate
    angle_min_deg: np.ndarray = column(float, -np.inf)  # on va[from] - va[to], the shift not subtracted
    angle_max_deg: np.ndarray = column(float, np.inf)
    is_transformer: np.ndarray = column(bool, False)  # also true of any branch with a ratio, shift or control
    control: np.ndarray = column(int, Control.NONE)
    setting_min: np.ndarray = column(float, np.nan)
    setting_max: np.ndarray = column(float, np.nan)
    positions: np.ndarray = column(int, 0)
    first_position: np.ndarray = column(int, 1)
    correction: np.ndarray = column(int, -1)  # row of `Case.correction`; -1: none

    @property
    def transformers(self) -> np.ndarray:
        """Rows of the branches that a result lists as transformers."""
        off_nominal = (self.ratio != 1) | (self.shift_deg != 0) | (self.control != Control.NONE)
        return np.flatnonzero(self.is_transformer | off_nominal)


class Corrections(Table):
    """Impedance correction: r + jx is multiplied by a factor, linear between points and constant beyond."""

    by_shift: np.ndarray = column(bool)  # `at` holds values of shift_deg, not of ratio
    at: np.ndarray = column(float, np.nan, ndim=2)
    factor_real: np.ndarray = column(float, np.nan, ndim=2)
    factor_imag: np.ndarray = column(float, np.nan, ndim=2)


class DcLines(Table):
    """Takes p_mw at the from bus, delivers p_mw * (1 - loss_fraction) - loss_mw, and injects each Q."""

    from_bus: np.ndarray = column(int)
    to_bus: np.ndarray = column(int)
    id: np.ndarray = column(str, "1")
    in_service: np.ndarray = column(bool, True)
    p_mw: np.ndarray = column(float, 0.0)
    q_from_mvar: np.ndarray = column(float, 0.0)
    q_to_mvar: np.ndarray = column(float, 0.0)
    vm_from_pu: np.ndarray = column(float, 1.0)
    vm_to_pu: np.ndarray = column(float, 1.0)
    p_min_mw: np.ndarray = column(float, -np.inf)
    p_max_mw: np.ndarray = column(float, np.inf)
    q_from_min_mvar: np.ndarray = column(float, 0.0)
    q_from_max_mvar: np.ndarray = column(float, 0.0)
    q_to_min_mvar: np.ndarray = column(float, 0.0)
    q_to_max_mvar: np.ndarray = column(float, 0.0)
    loss_mw: np.ndarray = column(float, 0.0)
    loss_fraction: np.ndarray = column(float, 0.0)
    cost: np.ndarray = column(float, 0.0, ndim=2)  # prices p_mw, as for a generator
    cost_points_mw: np.ndarray = column(float, np.nan, ndim=2)
    cost_points_per_h: np.ndarray = column(float, np.nan, ndim=2)


@dataclass(frozen=True)
class Source:
    """The file that a case came from, kept so that a writer changes only the solved values."""

    format: str = ""  # "matpower", "raw", "go2", "pandapower"; empty for a case built in memory
    path: str = ""
    text: str = field(default="", repr=False)
    encoding: str = "utf-8"


@dataclass(frozen=True, kw_only=True, eq=False)
class Case:
    """A grid. It never changes: every edit returns a new case."""

    bus: Buses
    gen: Generators = field(default_factory=Generators)
    branch: Branches = field(default_factory=Branches)
    load: Loads = field(default_factory=Loads)
    shunt: Shunts = field(default_factory=Shunts)
    switched_shunt: SwitchedShunts = field(default_factory=SwitchedShunts)
    dc_line: DcLines = field(default_factory=DcLines)
    correction: Corrections = field(default_factory=Corrections)
    base_mva: float = 100.0
    name: str = ""
    period_h: float = 1.0  # how long the dispatch lasts (GO Challenge 2's delta); objectives stay in $/h
    warnings: tuple[str, ...] = ()  # what the reader approximated; results repeat them
    source: Source = field(default_factory=Source)

    @property
    def has_costs(self) -> bool:
        """Whether the input gave any generator a cost."""
        return self.gen.cost.shape[1] > 0 or bool(np.isfinite(self.gen.cost_points_mw).any())

    def replace(self, **parts: Any) -> Self:
        """A case with these tables or attributes replaced."""
        return dataclasses.replace(self, **parts)

    def scale_loads(self, factor: Any, q_factor: Any = None, **where: Any) -> "Case":
        """A case with loads scaled: all, or those at a `bus` or in an `area` or `zone`.

        A factor is one number, or one for each load. Q follows P unless it has its own.
        """
        from gridstep.model.edits import scale_loads

        return scale_loads(self, factor, q_factor, **where)

    def change(self, table: str, **keywords: Any) -> "Case":
        """A case with columns set, as in `change("gen", bus=30, id="1", p_max_mw=200)`.

        `bus`, `to_bus`, `id`, `area`, `zone` and `row` select rows. The other keywords are the new values.
        """
        from gridstep.model.edits import change

        return change(self, table, **keywords)

    def switch(self, table: str, *, on: bool, **where: Any) -> "Case":
        """A case with elements in or out of service, as in `switch("branch", bus=4, to_bus=5, on=False)`."""
        return self.change(table, in_service=on, **where)

    @cached_property
    def _bus_lookup(self) -> np.ndarray | None:
        """Row by bus id, where the ids are dense enough for that to beat a search."""
        ids = self.bus.id
        if not len(ids) or ids.min() < 0 or ids.max() > 16 * len(ids) + 100_000:
            return None
        lookup = np.full(ids.max() + 3, -1)  # shifted by one, so that both ends say -1
        lookup[ids + 1] = np.arange(len(ids))
        return lookup

    def bus_rows(self, ids: Any) -> np.ndarray:
        """Rows of the bus table for these bus ids; -1 for an id that it does not have."""
        ids = np.asarray(ids, np.int64)
        if (lookup := self._bus_lookup) is not None:
            return lookup.take(ids + 1, mode="clip")
        if not len(self.bus):
            return np.full(ids.shape, -1)
        order = np.argsort(self.bus.id)
        rows = order[np.minimum(np.searchsorted(self.bus.id, ids, sorter=order), len(order) - 1)]
        return np.where(self.bus.id[rows] == ids, rows, -1)

    def energised(self, table: str) -> np.ndarray:
        """Which rows of a table are in service and touch only buses that are."""
        rows = getattr(self, table)
        on = rows.in_service.copy()
        for end in ("bus", "from_bus", "to_bus"):
            if hasattr(rows, end) and not self.bus.in_service.all():
                on &= self.bus.in_service[self.bus_rows(getattr(rows, end))]
        return on

    def label(self, table: str, row: int) -> str:
        """An element as the user knows it, such as "gen 2 at bus 30" or "branch 4-5 circuit 1"."""
        rows, kind = getattr(self, table), table.replace("_", " ")
        if table == "bus":
            return f"bus {rows.id[row]}"
        if table == "branch":
            return f"branch {rows.from_bus[row]}-{rows.to_bus[row]} circuit {rows.circuit[row]}"
        if table == "dc_line":
            return f"DC line {rows.id[row]} from bus {rows.from_bus[row]} to bus {rows.to_bus[row]}"
        return f"{kind} {rows.id[row]} at bus {rows.bus[row]}"
