"""The pages of the studies that look beyond one local optimum."""

import numpy as np

from gridstep.io.report import grid, plots
from gridstep.io.report.general import declared_sheet, time_card, verdict_of
from gridstep.io.report.page import Card, Cloud, Column, Page, Plot, Section, Sheet
from gridstep.model.display.layout import counted, figure
from gridstep.model.landscape import AllSolutions, Bound, FeasibleSpace, Points, Tracked
from gridstep.model.result import Status

MOST_CURVES = 12  # of the solutions of a power flow
MOST_CELLS = 1_000_000  # of a feasible space; more would not fit the file

_RELAXATIONS = {"soc": "Second-order cone", "sdp": "Semidefinite", "moment2": "Second-order moment"}


def solutions_page(answer: AllSolutions) -> Page:
    count = len(answer.solutions)
    verdict, tone = verdict_of(answer.status, f"The power flow has {counted(count, 'solution')}")
    if answer.status == Status.INFEASIBLE:
        verdict = "The power flow has no solution"
    elif not answer.status.solved:
        verdict = f"Incomplete: {counted(count, 'solution')} found, and there may be more"
    cards = [
        Card("Solutions", f"{count:,}", note=f"of {answer.complex_solutions:,} with the complex ones"),
        Card("Worst mismatch", f"{answer.max_violation_pu:.1e}", "pu") if count else None,
        _paths_card(answer),
        time_card(answer),
    ]
    return Page(
        "All solutions of the power flow", verdict, tone, cards, [_solutions(answer)] if count else []
    )


def _paths_card(answer: Tracked) -> Card:
    note = (
        f"{answer.retried_paths:,} retried, {answer.failed_paths:,} failed, {answer.crossed_paths:,} crossed"
    )
    return Card("Paths followed", f"{answer.paths:,}", note=note)


def _solutions(answer: AllSolutions) -> Section:
    live = answer.solutions[0].vm_pu != 0
    ids, numbers = answer.solutions[0].id[live], np.arange(1, len(answer.solutions) + 1)
    vm_pu, va_deg = (
        np.array([getattr(bus, name)[live] for bus in answer.solutions]) for name in ("vm_pu", "va_deg")
    )
    note = f"The first {MOST_CURVES} solutions." if len(numbers) > MOST_CURVES else ""
    figures = [
        Plot(
            title,
            [
                plots.series(str(k), np.arange(len(ids)), row, mode="lines+markers")
                for k, row in enumerate(values[:MOST_CURVES], 1)
            ],
            plots.axes("bus", unit, xaxis=plots.ticks(ids.tolist())),
            note,
        )
        for title, values, unit in (("Voltages", vm_pu, "pu"), ("Angles", va_deg, "deg"))
    ]
    overview = [
        Column("Solution", numbers),
        Column("Mean voltage", vm_pu.mean(axis=1), "pu", 4),
        Column("Lowest voltage", vm_pu.min(axis=1), "pu", 4),
        Column("At bus", ids[vm_pu.argmin(axis=1)]),
        Column("Spread of angles", np.ptp(va_deg, axis=1), "deg", 2),
    ]
    each_id = np.tile(ids, len(numbers))
    voltages = [
        Column("Solution", np.repeat(numbers, len(ids))),
        Column("Bus", each_id),
        grid.names_at(answer.case, each_id),
        Column("Voltage", vm_pu.ravel(), "pu", 4),
        Column("Angle", va_deg.ravel(), "deg", 2),
    ]
    sheets = Sheet("solutions", overview), Sheet("bus", voltages, "Voltages of each solution")
    return Section("Solutions", "In falling order of mean voltage.", figures, sheets)


def bound_page(answer: Bound) -> Page:
    unit, bound = answer.objective_unit, answer.lower_bound
    least = "" if bound is None else f"{figure(bound)} {unit}"
    proved = (
        f"The global optimum is {least}" if answer.exact else f"No operating point does better than {least}"
    )
    verdict, tone = verdict_of(answer.status, proved)
    if answer.status == Status.INFEASIBLE:
        verdict = "No operating point meets every limit"
    residual = "" if answer.rank_residual is None else f"rank residual {answer.rank_residual:.1e}"
    cards = [
        None if bound is None else Card("Lower bound", figure(bound), unit),
        None
        if answer.objective is None
        else Card("Best point found", figure(answer.objective), unit, "verified"),
        None
        if answer.certified_gap is None
        else Card(
            "Certified gap", f"{100 * answer.certified_gap:z.3f}", "%", "the most that could still be saved"
        ),
        Card("Relaxation", "Exact" if answer.exact else "Not exact", note=residual)
        if bound is not None
        else None,
        time_card(answer, counted(answer.iterations, "conic iteration")),
    ]
    sections = []
    if answer.bus is not None and answer.gen is not None:
        sheets = grid.gen_sheet(answer.gen, answer.case), grid.bus_sheet(answer.bus, answer.case)
        title = "The global optimum" if answer.exact else "The best point found"
        sections.append(Section(title, plots=[grid.voltage_plot(answer.bus, answer.case)], sheets=sheets))
    study = f"Lower bound: {_RELAXATIONS.get(answer.relaxation, answer.relaxation).lower()} relaxation"
    return Page(study, verdict, tone, cards, sections)


def space_page(answer: FeasibleSpace) -> Page:
    optima = counted(len(answer.optimum), "local optimum", "local optima")
    verdict, tone = verdict_of(
        answer.status, f"The feasible space has {counted(answer.components, 'component')} and {optima}"
    )
    if answer.status in (Status.STOPPED, Status.FAILED):
        verdict = "Incomplete: parts of the feasible space may be missing"
    removed = (
        "" if answer.share_removed is None else f"{answer.share_removed:.2%} of the grid ruled out beforehand"
    )
    cards = [
        Card("Best optimum", figure(answer.optimum.objective[0]), answer.objective_unit, f"of {optima}")
        if len(answer.optimum)
        else None,
        Card("Components", f"{answer.components:,}"),
        Card("Feasible points", f"{len(answer.point):,}", note=removed),
        _paths_card(answer),
        time_card(answer),
    ]
    width = 2 + 2 * answer.point.p_mw.shape[1] + answer.point.vm_pu.shape[1]
    kept = _fair_share(answer.point.component, MOST_CELLS // width)
    points = _point_sheet("point", answer, answer.point.take(kept))
    best = _point_sheet("optimum", answer, answer.optimum)
    text = (
        "Each dot is an operating point that meets every limit, and each diamond a "
        "local optimum. Drag to turn the view."
    )
    if len(kept) < len(answer.point):
        text += f" This page holds {len(kept):,} of the points; a .csv or .h5 result has them all."
    sections = [
        Section(
            "Feasible space", text, cloud=Cloud(points, best, 0, 1, _axes(points)) if len(points) else None
        ),
        Section("Local optima", "Polished and verified, the best first.", sheets=[best]),
        Section("Feasible points", sheets=[points]),
        Section(
            "The search",
            sheets=[
                declared_sheet("axis", answer.axis, "Axes of the grid"),
                declared_sheet("region", answer.region, "Points left after each stage"),
            ],
        ),
    ]
    return Page("Feasible space", verdict, tone, cards, sections)


def _fair_share(component: np.ndarray, most: int) -> np.ndarray:
    """All rows, or at most `most`, evenly spread over each component so that a small one is not lost."""
    if len(component) <= most:
        return np.arange(len(component))
    groups = [np.flatnonzero(component == number) for number in np.unique(component)]
    return np.concatenate([rows[:: -(-len(rows) * len(groups) // most)] for rows in groups])


def _point_sheet(key: str, answer: FeasibleSpace, points: Points) -> Sheet:
    columns = [
        Column(
            "Cost" if "$" in answer.objective_unit else "Losses", points.objective, answer.objective_unit, 2
        ),
        Column("Component", points.component),
    ]
    case = answer.case
    for symbol, table, values, unit, decimals in (
        ("P", "gen", points.p_mw, "MW", 3),
        ("Q", "gen", points.q_mvar, "MVAr", 3),
        ("V", "bus", points.vm_pu, "pu", 4),
    ):
        for row, column in enumerate(values.T):
            name = f"{table} row {row + 1}" if case is None else case.label(table, row)
            columns.append(Column(f"{symbol}, {name}", column, unit, decimals))
    return Sheet(key, columns)


def _axes(points: Sheet) -> list[int]:
    """The columns that vary: each P, then each Q from the last unit back, then the voltages and the cost."""
    units = {k: c.unit for k, c in enumerate(points.columns) if k > 1 and c and np.ptp(c.values) > 1e-6}
    active, reactive, voltages = ([k for k in units if units[k] == unit] for unit in ("MW", "MVAr", "pu"))
    ordered = [*active, *reversed(reactive), *voltages, 0]
    return ordered if len(ordered) >= 3 else list(dict.fromkeys([*ordered, *range(2, len(points.columns))]))
