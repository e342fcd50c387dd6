"""Tap changers, phase shifters and switched shunts: which moved, and where each stands."""

import numpy as np

from gridstep.io.report import grid, plots
from gridstep.io.report.general import listed
from gridstep.io.report.page import Column, Plot, Section, Sheet
from gridstep.model.result import Result

_SETTINGS = {"ratio": "ratio, pu", "shift_deg": "shift, deg", "b_mvar": "susceptance, MVAr"}


def devices_section(result: Result) -> Section:
    moves, shunt, transformer = result.moves, result.switched_shunt, result.transformer
    names = [grid.named(result, *place) for place in zip(moves.device, moves.table, moves.row, strict=True)]
    moved = [
        Column("Device", names),
        Column("Setting", [_SETTINGS.get(name, name) for name in moves.setting]),
        Column("Before", moves.before),
        Column("After", moves.after),
        Column("Change", moves.after - moves.before),
    ]
    stepped = (
        True if result.case is None else result.case.branch.positions[result.case.branch.transformers] > 0
    )
    taps = [
        Column("From", transformer.from_bus),
        Column("To", transformer.to_bus),
        Column("Circuit", transformer.circuit),
        Column("Ratio", transformer.ratio, "pu", 5),
        Column("Shift", transformer.shift_deg, "deg", 2),
        Column("Position", np.where(stepped, transformer.position, np.nan), decimals=0),
    ]
    shunts = [
        Column("Bus", shunt.bus),
        grid.names_at(result.case, shunt.bus),
        Column("Id", shunt.id),
        Column("Susceptance", shunt.b_mvar, "MVAr", 2),
        Column("Steps closed in each block", listed(shunt, "steps")),
    ]
    sheets = (
        Sheet("moves", moved, "Moves"),
        Sheet("transformer", taps, "Transformers"),
        Sheet("switched_shunt", shunts, "Switched shunts"),
    )
    text = "Devices were free to stop between steps, so positions and steps are the nearest ones."
    return Section("Devices", text * (result.options.controls == "continuous"), _move_plots(result), sheets)


def _move_plots(result: Result) -> list[Plot | None]:
    """For each kind of setting, the largest moves as a line from before to after."""
    found: list[Plot | None] = []
    for setting, title in (
        ("ratio", "Tap changers"),
        ("shift_deg", "Phase shifters"),
        ("b_mvar", "Switched shunts"),
    ):
        moves = result.moves.take(result.moves.setting == setting)
        moves = moves.take(np.argsort(-np.abs(moves.after - moves.before), kind="stable")[: plots.MOST_BARS])
        if not len(moves):
            continue
        place = np.arange(len(moves))
        gaps = np.column_stack([moves.before, moves.after, np.full(len(moves), np.nan)]).ravel()
        traces = [
            plots.series(
                "", gaps, np.repeat(place, 3), line={"color": plots.GREY}, showlegend=False, hoverinfo="skip"
            )
        ]
        for name, values, colour in ("before", moves.before, plots.GREY), ("after", moves.after, plots.BLUE):
            marker = {"color": colour, "size": 10}
            traces.append(
                plots.series(
                    name, values, place, moves.device, mode="markers", marker=marker, hoverinfo="text+x"
                )
            )
        names = [name.removeprefix("branch ").removeprefix("switched shunt ") for name in moves.device]
        rows = plots.ticks(names) | {"range": [len(moves) - 0.5, -0.5]}
        found.append(Plot(f"{title}: largest moves", traces, plots.axes(_SETTINGS[setting], "", yaxis=rows)))
    return found
