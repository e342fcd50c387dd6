"""The page of a contingency study: the ranked outages, then the base case."""

import dataclasses

import numpy as np

from gridstep.io.report import grid, plots
from gridstep.io.report.general import declared_sheet, listed, time_card, verdict_of
from gridstep.io.report.page import Card, Column, Page, Section, Sheet, Tone
from gridstep.io.report.point import objective_card, objective_unit, point_sections
from gridstep.model.contingency import ContingencyResult
from gridstep.model.display.layout import counted, figure
from gridstep.model.result import Status

_OUTCOMES = {
    "optimal": "no violation",
    "infeasible": "violation",
    "failed": "failed",
    "stopped": "not reached",
}


def contingency_page(result: ContingencyResult) -> Page:
    outages = result.contingency
    count = {status: int(np.count_nonzero(outages.status == status)) for status in _OUTCOMES}
    unsolved = (
        f"{count['failed']:,} failed, {count['stopped']:,} not reached, {len(result.skipped):,} skipped"
    )
    cards = [
        Card("Outages solved", f"{count['optimal'] + count['infeasible']:,}", note=unsolved),
        Card(
            "With a violation",
            f"{count['infeasible']:,}",
            note=f"above {result.threshold_mva:g} MVA at a bus",
        ),
        Card("With an overload", f"{np.count_nonzero(_overloaded(result)):,}", note="of an emergency rating"),
        Card("With load lost", f"{np.count_nonzero(outages.lost_load_mw > 0):,}"),
        objective_card(result, "Cost of the base case"),
        time_card(result, counted(result.iterations, "Newton iteration")),
    ]
    skipped = Section(
        "Skipped",
        "These entries of the list were not studied.",
        sheets=[declared_sheet("skipped", result.skipped)],
    )
    sections = [
        _ranking(result),
        skipped,
        _prevention(result),
        _state(result),
        *_base_case(result),
    ]
    return Page("Contingency study", *_verdict(result, count), cards, sections)


def _overloaded(result: ContingencyResult) -> np.ndarray:
    return result.contingency.loading_percent > grid.OVER_PERCENT


def _verdict(result: ContingencyResult, count: dict[str, int]) -> tuple[str, Tone]:
    outages = result.contingency
    if not len(outages):
        verdict, tone = verdict_of(result.status, "There was no outage to study")
        return verdict, "warn" if tone == "good" else tone
    total = counted(len(outages), "outage")
    if open_ended := count["failed"] + count["stopped"]:
        verb = "was" if open_ended == 1 else "were"
        return f"Incomplete: {open_ended:,} of {total} {verb} not solved", "bad" if count[
            "failed"
        ] else "warn"
    harmful = (outages.status == Status.INFEASIBLE.value) | _overloaded(result) | (outages.lost_load_mw > 0)
    if number := np.count_nonzero(harmful):
        verb = "leaves" if number == 1 else "leave"
        return f"{number:,} of {total} {verb} a violation, an overload or lost load", "warn"
    return f"The grid withstands the {total} studied", "warn" if len(result.skipped) else "good"


def _ranking(result: ContingencyResult) -> Section:
    outages = result.contingency
    violating = outages.take(outages.status == Status.INFEASIBLE.value)
    loaded = outages.take(np.flatnonzero(outages.loading_percent > 0))
    loaded = loaded.take(np.argsort(-loaded.loading_percent, kind="stable"))
    tones = np.where(loaded.loading_percent > grid.OVER_PERCENT, plots.RED, plots.BLUE)
    figures = [
        plots.bars(
            "Largest violations",
            violating.label.tolist(),
            violating.violation_cost,
            "violation cost",
            plots.RED,
        ),
        plots.bars(
            "Highest loading after the outage",
            loaded.label.tolist(),
            loaded.loading_percent,
            "% of emergency rating",
            tones,
            shapes=[plots.rule("x", 100)],
        ),
    ]
    columns = [
        Column("Rank", np.arange(1, len(outages) + 1)),
        Column("Outage", outages.label),
        Column(
            "Outcome",
            [_OUTCOMES.get(status, status) for status in outages.status],
            alert=outages.status != "optimal",
        ),
        Column("Violation cost", outages.violation_cost, decimals=2),
        Column("Worst buses", listed(outages, "worst_bus")),
        Column("Worst P", _first(outages.worst_mw), "MW", 2),
        Column("Worst Q", _first(outages.worst_mvar), "MVAr", 2),
        Column("Loading", outages.loading_percent, "%", 1, _overloaded(result)),
        Column(
            "Most loaded", np.array([name.removeprefix("branch ") for name in outages.loaded_branch], str)
        ),
        Column("Load lost", outages.lost_load_mw, "MW", 1, outages.lost_load_mw > 0),
        Column("Generation lost", outages.lost_generation_mw, "MW", 1),
    ]
    text = (
        "The violation cost is the weighted sum of the squared MW and MVAr that buses lack, or "
        "cannot get rid of, after the units have responded."
    )
    return Section("Ranked outages", text, figures, [Sheet("contingency", columns)])


def _first(lists: np.ndarray) -> np.ndarray:
    return lists[:, 0] if lists.shape[1] else np.full(len(lists), np.nan)


def _prevention(result: ContingencyResult) -> Section:
    if (prevention := result.prevention) is None:
        return Section("Preventive dispatch")
    amounts = [
        ("Without regard to outages", prevention.plain_objective, objective_unit(result)),
        ("Extra for security", prevention.extra_cost, objective_unit(result)),
        ("Overloads before", prevention.overload_before_mva, "MVA"),
        ("Overloads after", prevention.overload_after_mva, "MVA"),
    ]
    facts = [(name, f"{figure(value)} {unit}") for name, value, unit in amounts if value is not None]
    text = (
        f"The base case was dispatched against these limits, found in {counted(prevention.rounds, 'round')}."
    )
    return Section(
        "Preventive dispatch", text, facts=facts, sheets=[declared_sheet("security_limits", prevention.limit)]
    )


def _state(result: ContingencyResult) -> Section:
    if (state := result.state) is None:
        return Section("After the outage")
    sheets = (
        grid.bus_sheet(state.bus, state.case),
        grid.gen_sheet(state.gen, state.case),
        grid.branch_sheet(state),
    )
    return Section(
        "After the outage",
        state.message,
        [grid.voltage_plot(state.bus, state.case), *grid.loading_plots(state)[:1]],
        [dataclasses.replace(sheet, key=f"state_{sheet.key}") for sheet in sheets],
    )


def _base_case(result: ContingencyResult) -> list[Section]:
    if len(result.contingency) and result.max_violation_pu <= result.options.tol:
        solved = Status.CONVERGED if result.study == "power_flow" else Status.OPTIMAL
        result = dataclasses.replace(result, status=solved)  # whatever became of the outages
    return [dataclasses.replace(s, title=f"Base case: {s.title.lower()}") for s in point_sections(result)]
