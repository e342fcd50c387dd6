"""The page of many scenarios of one case."""

from collections import Counter

import numpy as np

from gridstep.io.report import grid, plots
from gridstep.io.report.general import time_card, verdict_of
from gridstep.io.report.page import Card, Column, Page, Plot, Section, Sheet
from gridstep.model.batch import BatchResult, Scenarios
from gridstep.model.display.layout import counted, figure
from gridstep.model.result import Status

MOST_SCENARIOS = 10_000  # drawn one by one; a year of hours fits


def batch_page(result: BatchResult) -> Page:
    rows, in_money = result.scenario, result.options.objective == "cost"
    is_solved = rows.status == Status.OPTIMAL.value
    solved, (name, unit) = rows.take(is_solved), ("Cost", "$/h") if in_money else ("Objective", "MW")
    verdict = f"{len(solved):,} of {counted(len(rows), 'scenario')} solved"
    others = ", ".join(f"{count:,} {status}" for status, count in Counter(rows.status[~is_solved]).items())
    cards = [Card("Solved", f"{len(solved):,}", f"of {len(rows):,}", others)]
    if len(solved):
        for word, row in ("lowest", solved.objective.argmin()), ("highest", solved.objective.argmax()):
            cards.append(Card(f"{name}, {word}", figure(solved.objective[row]), unit, solved.label[row]))
    cards.append(time_card(result, counted(result.iterations, "Newton iteration")))

    figures = [
        _over_scenarios(name, unit, rows, {name.lower(): rows.objective}),
        _over_scenarios("Prices", "$/MWh", rows, {"highest": rows.lmp_max, "lowest": rows.lmp_min}),
        _over_scenarios("Voltages", "pu", rows, {"highest": rows.vm_max_pu, "lowest": rows.vm_min_pu}),
        _over_scenarios("Highest loading", "% of rating", rows, {"loading": rows.loading_percent}),
    ]
    failures = rows.take(~is_solved)
    reasons = [
        Column("Scenario", failures.label),
        Column("Status", failures.status),
        Column("Why", failures.message),
    ]
    sections = [
        Section("Not solved", sheets=[Sheet("not_solved", reasons)]),
        Section(
            "Scenarios",
            "The plots leave a gap where a scenario was not solved." * bool(others),
            figures,
            [_sheet(rows, name, unit)],
        ),
    ]
    return Page("Batch of scenarios", verdict, verdict_of(result.status, "")[1], cards, sections)


def _over_scenarios(title: str, unit: str, rows: Scenarios, curves: dict[str, np.ndarray]) -> Plot | None:
    shown = rows.status[:MOST_SCENARIOS] == Status.OPTIMAL.value
    curves = {name: np.where(shown, values[:MOST_SCENARIOS], np.nan) for name, values in curves.items()}
    if not any(np.nan_to_num(values).any() for values in curves.values()):
        return None
    labels, mode = rows.label[:MOST_SCENARIOS].tolist(), "lines" if len(shown) > 200 else "lines+markers"
    traces = [plots.series(name, np.arange(len(y)), y, labels, mode=mode) for name, y in curves.items()]
    note = f"The first {MOST_SCENARIOS:,} scenarios." * (len(rows) > MOST_SCENARIOS)
    return Plot(title, traces, plots.axes("scenario", unit, xaxis=plots.ticks(labels, 8)), note)


def _sheet(rows: Scenarios, name: str, unit: str) -> Sheet:
    columns = [
        Column("Scenario", rows.label),
        Column("Status", rows.status, alert=rows.status != Status.OPTIMAL.value),
        Column(name, rows.objective, unit, 2),
        Column("Generation", rows.generation_mw, "MW", 1),
        Column("Losses", rows.losses_mw, "MW", 2),
        Column("Shortfall", rows.shortfall_mw, "MW", 2, rows.shortfall_mw >= 0.005),
        Column("V min", rows.vm_min_pu, "pu", 4),
        Column("V max", rows.vm_max_pu, "pu", 4),
        Column("Price min", rows.lmp_min, "$/MWh", 2),
        Column("Price max", rows.lmp_max, "$/MWh", 2),
        Column("Loading", rows.loading_percent, "%", 1, rows.loading_percent > grid.OVER_PERCENT),
    ]
    return Sheet("scenario", columns)
