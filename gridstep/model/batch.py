"""The result of many scenarios of one case."""

from dataclasses import dataclass, field

import numpy as np

from gridstep.model.display.layout import MOST_ROWS, counted, facts, figure, headline, listing, sections
from gridstep.model.options import Options
from gridstep.model.result import Answer, Status
from gridstep.model.table import Table, column


class Scenarios(Table):
    """One row per scenario, in the order given. One that gave no point has NaN for figures."""

    label: np.ndarray = column(str)
    status: np.ndarray = column(str)
    objective: np.ndarray = column(float, np.nan)  # $/h, or MW of losses
    generation_mw: np.ndarray = column(float, np.nan)
    losses_mw: np.ndarray = column(float, np.nan)
    shortfall_mw: np.ndarray = column(float, np.nan)  # missing or shed, over all buses
    vm_min_pu: np.ndarray = column(float, np.nan)  # over the live buses, as are the next three
    vm_max_pu: np.ndarray = column(float, np.nan)
    lmp_min: np.ndarray = column(float, np.nan)  # $/MWh; NaN unless optimal
    lmp_max: np.ndarray = column(float, np.nan)
    loading_percent: np.ndarray = column(float, np.nan)  # the highest
    max_violation_pu: np.ndarray = column(float, np.nan)  # from the independent check
    iterations: np.ndarray = column(int, 0)
    message: np.ndarray = column(str, "")


class Series(Table):
    """A column of the results, over the scenarios: `values[k]` has the rows of scenario k's table."""

    label: np.ndarray = column(str)
    values: np.ndarray = column(float, np.nan, ndim=2)


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class BatchResult(Answer):
    """The status is `optimal` if every scenario's is; else the first of stopped, failed and infeasible."""

    study: str = "batch"
    options: Options
    scenario: Scenarios = field(metadata={"main": True})
    kept: dict[str, Series] = field(default_factory=dict)  # by name, such as "gen.p_mw"
    iterations: int
    resumed_at: int | None = None  # how many scenarios came from the checkpoint


def summarise_batch(result: BatchResult) -> str:
    """One screen: the counts, the range of the objective, and the first scenarios that were not solved."""
    rows = result.scenario
    solved, spread = rows.take(rows.status == Status.OPTIMAL.value), ""
    if len(solved):
        ends = solved.objective.argmin(), solved.objective.argmax()
        spread = " to ".join(f"{figure(solved.objective[k])} ({solved.label[k]})" for k in ends)
        spread += " $/h" if result.options.objective == "cost" else " MW of losses"
    resumed = "" if result.resumed_at is None else f", resumed after {counted(result.resumed_at, 'scenario')}"
    pairs = [
        ("Objective", spread),
        ("Solve", f"{counted(result.iterations, 'iteration')} in {figure(result.solve_s)} s{resumed}"),
    ]
    others = np.flatnonzero(np.isin(rows.status, [Status.FAILED.value, Status.INFEASIBLE.value]))
    shown = [(rows.label[k], rows.status[k], rows.message[k][:100]) for k in others[:MOST_ROWS]]
    return sections(
        facts(headline(result.case, result.status), pairs, result.message),
        listing("Not solved", shown, len(others)),
    )
