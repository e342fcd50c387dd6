"""How the solver got there: its residuals, and the homotopy's path if it walked one."""

import numpy as np

from gridstep.io.report import plots
from gridstep.io.report.general import declared_sheet
from gridstep.io.report.page import Plot, Section
from gridstep.model.result import Result

_FLOOR = 1e-16  # of a logarithmic axis


def path_section(result: Result) -> Section:
    history = result.history
    if not len(history):
        return Section("Solver's path")
    rows = plots.thinned(len(history), 3000)
    shown, count = history.take(rows), rows + 1
    changes = np.flatnonzero(history.stage[1:] != history.stage[:-1])
    stages = (
        [plots.rule("x", change + 1.5, plots.GREY) for change in changes.tolist()]
        if len(changes) < 30
        else []
    )

    residuals = {
        "violation, pu": shown.violation_pu,
        "stationarity": shown.stationarity,
        "barrier": shown.barrier,
    }
    if result.study == "power_flow":
        residuals = {"mismatch, pu": shown.violation_pu}
    traces = [plots.series(name, count, np.maximum(y, _FLOOR), shown.stage) for name, y in residuals.items()]
    layout = plots.axes(
        "Newton iteration", "", yaxis={"type": "log", "exponentformat": "power"}, shapes=stages
    )
    figures = [
        Plot(
            "Residuals", traces, layout | {"showlegend": True}, "Dashed lines part the stages." * bool(stages)
        )
    ]
    if (history.nu > 0).any():
        trace = plots.series("factor", count, shown.nu, shown.stage, line={"shape": "hv"})
        note = "The factor is 1 at the start of a path, and 0 at the real problem."
        figures.append(
            Plot("Homotopy", [trace], plots.axes("Newton iteration", "factor", shapes=stages), note)
        )
    elif result.study != "power_flow":
        trace = plots.series("objective", count, shown.objective, shown.stage)
        figures.append(Plot("Objective", [trace], plots.axes("Newton iteration", "", shapes=stages)))
    names = ", ".join(dict.fromkeys(history.stage.tolist()))
    return Section(
        "Solver's path", f"Stages: {names}.", figures, [declared_sheet("history", history, "Iterations")]
    )
