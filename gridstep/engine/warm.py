"""A starting point from an earlier result: primal and dual, matched by the user's ids."""

import numpy as np

from gridstep.engine.assembly import setting_variable
from gridstep.engine.kkt import KKT
from gridstep.engine.problem import Problem
from gridstep.engine.run import Run
from gridstep.engine.start import fitted, flat_start
from gridstep.engine.transfer import lifted
from gridstep.kernels.circuit import Point
from gridstep.model.case import Case
from gridstep.model.result import Result, Status
from gridstep.model.table import Table

LIFT = 2.0  # the barrier, in mean violations of a row
BRANCH_KEY = "from_bus", "to_bus", "circuit"


def warm_start(run: Run, case: Case, problem: Problem, earlier: Result) -> Point | None:
    """The earlier point, with a barrier that fits its distance from a solution. None if it is no help."""
    s, point = problem.structure, flat_start(problem)
    number, old = s.topology.place[: len(case.bus)], matches(case.bus, earlier.bus, "id")
    vm, va = _column(earlier.bus.vm_pu, old), _column(earlier.bus.va_deg, old)
    known = np.zeros(len(point.bus), bool)
    known[number] = usable = (vm > 0) & np.isfinite(va + vm)
    if 2 * known.sum() <= s.live.sum():
        return None
    point.bus[number[usable], :2] = np.column_stack([np.radians(va[usable]), np.log(vm[usable])])
    _set_private(case, problem, earlier, point)
    priced = earlier.status == Status.OPTIMAL and earlier.options.objective == run.options.objective
    if priced:
        lmp = np.column_stack([_column(earlier.bus.lmp_p, old), -_column(earlier.bus.lmp_q, old)])
        point.bus[number[usable], 2:] = (lmp * vm[:, None])[usable] * (case.base_mva / problem.price)
    _fill_from_neighbours(problem, point, known)
    point.bus[~s.live] = 0
    kkt = run.kkt(problem)
    if "q_ceiling" in s.groups:
        _set_capability(kkt, case, earlier, point, priced)
    if not priced:
        return fitted(kkt, point, 0.01)

    sides = point.multiplier[: 2 * s.flows.stop].reshape(-1, 2)
    rows = matches(case.branch, earlier.branch, *BRANCH_KEY)[s.branch_row]
    price = np.zeros(s.angles.stop)
    price[number] = _column(earlier.bus.vm_price, old) * vm / problem.price
    price[s.angles] = np.degrees(_column(earlier.branch.angle_price, rows[s.angled])) / problem.price
    for side, column in enumerate([earlier.branch.rate_from_price, earlier.branch.rate_to_price]):
        sides[s.flows, side] = _column(column, rows[s.rated]) * case.base_mva / problem.price
    point.multiplier[:] = np.nan_to_num(point.multiplier)
    kkt.evaluate(point)
    price[s.privates] = -kkt.values.gradient  # what the bounds must hold, at the old prices
    sides[: len(price)] = np.maximum(np.nan_to_num(price)[:, None] * [-1, 1], 0)
    point.multiplier[:] = np.maximum(point.multiplier, 1e-30) * problem.active_rows
    point.multiplier[s.excess_rows] = 0
    kkt.evaluate_circuit(point)
    np.maximum(-kkt.values.row, 1e-30, out=point.slack, where=point.multiplier > 0)
    point = fitted(kkt, lifted(point, 1e-12), 1e-12)
    measures = kkt.evaluate(point)
    distance = (measures.total_violation + measures.gap) / kkt.active
    least = 0.3 * run.options.tol * max(abs(measures.objective), 1e-3) / kkt.active
    return lifted(point, min(max(LIFT * distance, least), 0.1))


def matches(table: Table, earlier: Table, *key: str) -> np.ndarray:
    """For each row, the earlier table's row with the same key; -1 if there is none."""
    new, old = [getattr(table, name) for name in key], [getattr(earlier, name) for name in key]
    if all(map(np.array_equal, new, old)):
        return np.arange(len(table))
    row_of = {own: row for row, own in enumerate(zip(*(column.tolist() for column in old), strict=True))}
    return np.array(
        [row_of.get(own, -1) for own in zip(*(column.tolist() for column in new), strict=True)], int
    )


def _column(values: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """The values at matched rows; NaN at the others."""
    return np.append(values, np.nan)[rows]


def _set_private(case: Case, problem: Problem, earlier: Result, point: Point) -> None:
    s = problem.structure
    gen = matches(case.gen, earlier.gen, "bus", "id")
    line = matches(case.dc_line, earlier.dc_line, "from_bus", "to_bus", "id")
    totals = {
        "p": (earlier.gen.p_mw, gen),
        "q": (earlier.gen.q_mvar, gen),
        "dc": (earlier.dc_line.p_from_mw, line),
        "dc_q_from": (earlier.dc_line.q_from_mvar, line),
        "dc_q_to": (earlier.dc_line.q_to_mvar, line),
        "shunt": (
            earlier.switched_shunt.b_mvar,
            matches(case.switched_shunt, earlier.switched_shunt, "bus", "id"),
        ),
        "shed": (earlier.bus.shortfall_mw, matches(case.bus, earlier.bus, "id")),
    }
    values = {
        name: _column(*totals[name])[s.groups[name].row] / case.base_mva for name in s.groups.keys() & totals
    }
    if len(rows := s.groups["setting"].row):
        old = matches(case.branch.take(rows), earlier.transformer, *BRANCH_KEY)
        ratio = _column(earlier.transformer.ratio, old)
        shift_deg = _column(earlier.transformer.shift_deg, old)
        values["setting"] = setting_variable(
            np.where(s.setting_is_shift, shift_deg, ratio), s.setting_is_shift
        )
    for name, value in values.items():  # clipping also deals a unit's power out to its cost segments
        limits, own = s.limits_of(name), point.private[s.groups[name].variables]
        np.copyto(own, np.clip(value, problem.lower[limits], problem.upper[limits]), where=np.isfinite(value))


def _set_capability(kkt: KKT, case: Case, earlier: Result, point: Point, priced: bool) -> None:
    """Balance the capability curves' internal buses, and price them at what each unit's Q leaves over."""
    s, problem = kkt.structure, kkt.problem
    ceiling, floor, q = (s.groups[name] for name in ("q_ceiling", "q_floor", "q"))
    internal = s.terminals[ceiling.variables, 0]
    point.private[ceiling.variables] = point.private[floor.variables] = 0
    kkt.evaluate_circuit(point)
    point.private[ceiling.variables], point.private[floor.variables] = (
        kkt.values.residual[internal, 2:] * [-1, 1]
    ).T
    if priced:
        rows = matches(case.gen, earlier.gen, "bus", "id")[ceiling.row]
        left = np.zeros(len(case.gen))
        left[q.row] = kkt.values.gradient[q.variables]
        left = (
            left[ceiling.row]
            + np.nan_to_num(_column(earlier.gen.q_price, rows)) * case.base_mva / problem.price
        )
        on_top = (left < 0) | np.isfinite(case.gen.q_per_p[ceiling.row])
        point.bus[internal, 2], point.bus[internal, 3] = left * on_top, -left * ~on_top


def _fill_from_neighbours(problem: Problem, point: Point, known: np.ndarray) -> None:
    """Give each new bus the state of a neighbour, across the shift between them."""
    ends, shift = problem.structure.ends, problem.branches.shift
    while len(frontier := np.flatnonzero(known[ends[:, 0]] != known[ends[:, 1]])):
        side = known[ends[frontier, 0]].astype(int)
        new, old = ends[frontier, side], ends[frontier, 1 - side]
        point.bus[new] = point.bus[old] + np.outer((1 - 2 * side) * shift[frontier], [1, 0, 0, 0])
        known[new] = True
