"""Solve time against the size of the grid, ours and IPOPT's."""

import json
from collections import defaultdict
from pathlib import Path

from gridstep.io.files import replacing
from gridstep.model.errors import GridstepError, require


def series(results: list[Path]) -> dict[str, dict[str, tuple[int, float]]]:
    """By solver and case, the buses and seconds of each run that reached an optimum."""
    found: dict[str, dict[str, tuple[int, float]]] = defaultdict(dict)
    for path in results:
        try:
            for row in json.loads(path.read_text())["rows"]:
                if row.get("ipopt") in ("compact", "lifted"):
                    found["IPOPT"][row["case"]] = row["buses"], row["ipopt_s"]
                if row.get("status") == "optimal" and (threads := row.get("threads")):
                    label = f"gridstep, {threads} thread{'s' * (threads != 1)}"
                    found[label][row["case"]] = row["buses"], row["seconds"]
        except (OSError, ValueError, KeyError, TypeError) as error:
            raise GridstepError(f"{path}: not the JSON of `python -m bench`: {error}") from None
    if not found:
        raise GridstepError("these results hold no timed optimum; take those of the sets large and small")
    return dict(sorted(found.items()))


def plot(results: list[Path], out: Path) -> None:
    if out.suffix != ".svg":
        raise GridstepError(f"{out}: the last file is the picture to write, and must end in .svg")
    points, matplotlib = series(results), require("matplotlib", "bench", "the plot")
    figure = require("matplotlib.figure", "bench", "the plot").Figure((6.4, 4), layout="constrained")
    axes = figure.subplots()
    for k, (label, cases) in enumerate(points.items()):
        axes.loglog(*zip(*cases.values(), strict=True), "so^vD"[k % 5], markersize=4, label=label)
    axes.set(xlabel="buses", ylabel="solve time (s)")
    for axis in axes.xaxis, axes.yaxis:
        axis.set_major_formatter("{x:,g}")
    axes.minorticks_off()
    axes.grid(color="0.9")
    axes.legend()
    with (
        matplotlib.rc_context({"svg.fonttype": "none", "svg.hashsalt": "gridstep"}),
        replacing(out) as scratch,
    ):
        figure.savefig(scratch, format="svg", metadata={"Date": None})
