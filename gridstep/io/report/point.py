"""The page of one operating point: an OPF or a power flow."""

import numpy as np

from gridstep.io.report import grid, plots
from gridstep.io.report.devices import devices_section
from gridstep.io.report.general import declared_facts, declared_sheet, time_card, titled, verdict_of
from gridstep.io.report.page import Card, Column, Page, Section, Sheet, Tone
from gridstep.io.report.path import path_section
from gridstep.model.check import check_point
from gridstep.model.display.layout import counted, figure
from gridstep.model.result import Result, Status

_MAIN_OPTIONS = "objective", "controls", "flow_limit", "tol"
_LIMITS = {
    "rate_mva": "rating",
    "vm_min_pu": "lowest voltage",
    "vm_max_pu": "highest voltage",
    "p_min_mw": "least P",
    "p_max_mw": "most P",
    "q_min_mvar": "least Q",
    "q_max_mvar": "most Q",
    "angle_min_deg": "least angle",
    "angle_max_deg": "greatest angle",
}


def point_page(result: Result) -> Page:
    study = "Power flow" if result.study == "power_flow" else "Optimal power flow"
    return Page(study, *_verdict(result), _cards(result), point_sections(result))


def _verdict(result: Result) -> tuple[str, Tone]:
    is_flow = result.study == "power_flow"
    if result.status.solved:
        solved = "The power flow is solved" if is_flow else "Solved"
        if reservations := _reservations(result):
            return f"{solved}, with {' and '.join(reservations)}", "warn"
        if is_flow:
            return solved + ", within every voltage limit and rating" * bool(result.case), "good"
        return "Solved: this operating point meets every limit", "good"
    if is_flow and result.status == Status.INFEASIBLE:
        return "No solution of the power flow was found", "bad"
    if result.status == Status.STOPPED and _passed(result) and not is_flow:
        return "Stopped early: this point passes the check, but a better one may exist", "warn"
    return verdict_of(result.status, "")


def _passed(result: Result) -> bool:
    return result.status.solved or result.max_violation_pu <= result.options.tol


def point_sections(result: Result) -> list[Section]:
    bus, case, units = result.bus, result.case, _price_units(result)
    profiles = [
        grid.voltage_plot(bus, case),
        units and grid.bus_plot("Price of active power", bus, case, bus.lmp_p, units[0]),
    ]
    limits, shortfalls = _limits(result), _shortfalls(result)
    return [
        *((limits, shortfalls) if result.status.solved else (shortfalls, limits)),
        Section(
            "Voltages and prices" if units else "Voltages",
            plots=profiles,
            sheets=[grid.bus_sheet(bus, case, units)],
        ),
        Section("Loadings", plots=grid.loading_plots(result), sheets=[grid.branch_sheet(result)]),
        Section(
            "Dispatch",
            sheets=[grid.gen_sheet(result.gen, case), declared_sheet("dc_line", result.dc_line, "DC lines")],
        ),
        devices_section(result),
        path_section(result),
        _check(result),
        Section("Options", facts=declared_facts(result.options, always=_MAIN_OPTIONS)),
    ]


def objective_unit(result: Result) -> str:
    return "$/h" if result.options.objective == "cost" else "MW"


def objective_card(result: Result, name: str = "Cost") -> Card | None:
    if result.study == "power_flow" or result.options.objective != "cost":
        return None
    return Card(
        name,
        figure(result.objective),
        "$/h",
        "" if _passed(result) else "of a point that is not a solution",
    )


def _reservations(result: Result) -> list[str]:
    """What may be amiss at a solved point: a power flow heeds no limit, an OPF only hard ones."""
    outside = grid.outside_limits(result.bus, result.case)
    buses = int(outside[grid.real_buses(result.bus, result.case)].sum())
    branches = int((result.branch.loading_percent > grid.OVER_PERCENT).sum())
    applies = {
        f"{counted(buses, 'voltage')} out of limits": buses,
        counted(branches, "overload"): branches,
        "load shed": len(_short_rows(result)),
        "ratings ignored": result.options.flow_limit == "none",
    }
    return [words for words, count in applies.items() if count]


def _price_units(result: Result) -> tuple[str, str] | None:
    if result.status != Status.OPTIMAL:
        return None
    return ("$/MWh", "$/MVArh") if result.options.objective == "cost" else ("MW/MW", "MW/MVAr")


def _cards(result: Result) -> list[Card | None]:
    generation = result.gen.p_mw[result.gen.p_mw > 0].sum()
    share = (
        f"{result.losses_mw / generation:z.2%} of {figure(generation, 1)} MW generated" if generation else ""
    )
    worst = f"largest violation {result.max_violation_pu:.1e} pu"
    cards = [
        objective_card(result),
        Card("Losses", figure(result.losses_mw), "MW", share),
        Card("Independent check", "Passed" if _passed(result) else "Not passed", note=worst),
    ]
    if len(short := _short_rows(result)):
        missing = (
            np.maximum(result.bus.shortfall_mw[short], 0).sum(),
            np.abs(result.bus.shortfall_mvar[short]).sum(),
        )
        note = f"and {figure(missing[1])} MVAr, at {counted(len(short), 'bus', 'buses')}"
        cards.append(
            Card("Load shed" if result.status.solved else "Shortfall", figure(missing[0]), "MW", note)
        )
    if len(live := grid.real_buses(result.bus, result.case)):
        vm_pu, ids = result.bus.vm_pu[live], result.bus.id[live]
        note = f"at buses {ids[vm_pu.argmin()]} and {ids[vm_pu.argmax()]}"
        cards.append(Card("Voltages", f"{vm_pu.min():.3f} to {vm_pu.max():.3f}", "pu", note))
    if (loading := result.branch.loading_percent).any():
        cards.append(
            Card(
                "Highest loading",
                f"{loading.max():,.1f}",
                "%",
                grid.branch_label(result, int(loading.argmax())),
            )
        )
    if result.share_moved is not None:
        cards.append(
            Card(
                "Devices moved", f"{len(result.moves):,}", note=f"{result.share_moved:.0%} of those that can"
            )
        )
    for name, bound, gap in (
        ("With continuous devices", result.relaxed_objective, result.relaxation_gap),
        ("Lower bound", result.lower_bound, result.certified_gap),
    ):
        if bound is not None:
            cards.append(
                Card(
                    name, figure(bound), objective_unit(result), "" if gap is None else f"a gap of {gap:z.3%}"
                )
            )
    return [*cards, time_card(result, counted(result.iterations, "Newton iteration"))]


def _limits(result: Result) -> Section:
    limits, infeasible = result.limits, result.status == Status.INFEASIBLE
    gain = "MW of shortfall" if infeasible else objective_unit(result)
    units = [titled(name)[1] for name in limits.limit]
    columns = [
        Column(
            "Element",
            [
                grid.named(result, *place)
                for place in zip(limits.element, limits.table, limits.row, strict=True)
            ],
        ),
        Column("Limit", [_LIMITS.get(name, name) for name in limits.limit]),
        Column("Value", limits.value),
        Column("Unit", units),
        Column("Price", np.abs(limits.price), f"{gain} per unit", 2 if "$" in gain else None),
        Column("Passed by", limits.excess, alert=limits.excess > 0) if limits.excess.any() else None,
    ]
    text = (
        f"The limits that hold this point the most, the network's first. A price is the {gain} that "
        "one more unit of room would save, for small changes."
    )
    return Section("Binding limits", text, sheets=[Sheet("limits", columns)])


def _short_rows(result: Result) -> np.ndarray:
    """The buses with a shortfall, the largest first."""
    size = np.hypot(result.bus.shortfall_mw, result.bus.shortfall_mvar)
    rows = np.flatnonzero(size > 10 * result.options.tol * (result.case.base_mva if result.case else 100))
    return rows[np.argsort(-size[rows], kind="stable")]


def _shortfalls(result: Result) -> Section:
    rows = _short_rows(result)
    bus = result.bus.take(rows)
    names = [grid.bus_label(result.bus, result.case, row) for row in rows[: plots.MOST_BARS]]
    amounts = ("Active power", bus.shortfall_mw, "MW"), ("Reactive power", bus.shortfall_mvar, "MVAr")
    columns = [
        Column("Bus", bus.id),
        grid.names_at(result.case, bus.id),
        *(Column(title, values, unit, 3) for title, values, unit in amounts),
        Column("Voltage", bus.vm_pu, "pu", 4),
    ]
    return Section(
        "Load shed" if result.status.solved else "Shortfalls",
        "The power that is missing at each bus. A negative figure is a surplus that has nowhere to go.",
        [
            plots.bars(title, names, values, unit, plots.RED)
            for title, values, unit in amounts
            if values.any()
        ],
        [Sheet("shortfalls", columns)],
    )


def _check(result: Result) -> Section:
    violations = () if result.case is None else check_point(result.case, result).violations
    failed = np.array([not violation.ok for violation in violations], bool)
    columns = [
        Column("Kind", [violation.kind for violation in violations]),
        Column("Worst element", [violation.element for violation in violations]),
        Column("By", [violation.amount for violation in violations]),
        Column("Outcome", np.where(failed, "FAILED", "passed"), alert=failed),
    ]
    text = (
        "Recomputed from the case by code that shares nothing with the solver, to a "
        f"tolerance of {result.options.tol:g} pu."
    )
    return Section("Check", text, sheets=[Sheet("check", columns)])
