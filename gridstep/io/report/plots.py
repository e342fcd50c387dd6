"""Plotly figures as plain data. They are drawn in SVG, so each trace keeps a few thousand points at most."""

import html
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from gridstep.io.report.page import Plot

BLUE, AMBER, RED, GREY, INK = "#2563a8", "#d98a0b", "#c2382f", "#98a2b0", "#1c2530"
MOST_POINTS = 600  # of one curve
MOST_BARS = 15


def text(values: Iterable[Any]) -> list[str]:
    """Plotly reads tags and entities in every label, so the user's words are escaped."""
    return [html.escape(str(value), quote=False) for value in values]


def thinned(count: int, most: int = MOST_POINTS) -> np.ndarray:
    """At most `most` of the places 0 to count - 1, closest together at both ends, where the extremes are."""
    if count <= most:
        return np.arange(count)
    return np.unique(np.rint((count - 1) * (1 - np.cos(np.linspace(0, np.pi, most))) / 2).astype(int))


def axes(x: str, y: str, **layout: Any) -> dict[str, Any]:
    """A layout with these axis titles."""
    for name, title in ("xaxis", x), ("yaxis", y):
        layout[name] = {"title": {"text": text([title])[0]}} | layout.get(name, {})
    return layout


def series(name: str, x: Any, y: Any, labels: Iterable[Any] | None = None, **style: Any) -> dict[str, Any]:
    trace = {"type": "scatter", "mode": "lines", "name": text([name])[0], "x": x, "y": y}
    return trace | ({} if labels is None else {"text": text(labels), "hoverinfo": "text+y"}) | style


def ticks(names: Sequence[Any], most: int = 30) -> dict[str, Any]:
    """An axis that names the places 0, 1, 2 ... Names may repeat, so they are not plotly's categories."""
    places = range(0, len(names), -(-len(names) // most) or 1)
    short = (name if len(name := str(names[k])) <= 36 else name[:35] + "…" for k in places)
    return {"tickvals": list(places), "ticktext": text(short), "showgrid": False, "zeroline": False}


def bulk_view(values: np.ndarray) -> tuple[dict[str, Any], str]:
    """Where a few outliers would flatten all else, an axis that leaves them out, and a note that says so."""
    least, low, high, most = np.percentile(values, [0, 0.5, 99.5, 100])
    if not 0 < 5 * (high - low) < most - least:
        return {}, ""
    margin = (high - low) / 4
    return {
        "range": [low - margin, high + margin]
    }, f"From {least:z,.4g} to {most:z,.4g}: double-click to see all."


def rule(axis: str, value: float, colour: str = INK) -> dict[str, Any]:
    """A dashed line across the plot, where this axis has this value."""
    other = "y" if axis == "x" else "x"
    place = {f"{axis}0": value, f"{axis}1": value, f"{other}0": 0, f"{other}1": 1, f"{other}ref": "paper"}
    return {"type": "line", "line": {"color": colour, "width": 1, "dash": "dash"}} | place


def bars(
    title: str, names: Sequence[Any], values: np.ndarray, unit: str, colours: Any = BLUE, **layout: Any
) -> Plot | None:
    """Horizontal bars for the first rows, the first on top."""
    if not len(values):
        return None
    names, values = names[:MOST_BARS], values[:MOST_BARS]
    trace = {
        "type": "bar",
        "orientation": "h",
        "x": values,
        "y": list(range(len(values))),
        "hovertext": text(names),
        "hoverinfo": "text+x",
        "marker": {"color": colours if isinstance(colours, str) else colours[:MOST_BARS]},
    }
    rows = ticks(names) | {"range": [max(len(values), 5) - 0.5, -0.5]}
    return Plot(title, [trace], axes(unit, "", yaxis=rows, **layout))


def duration_curve(
    name: str, values: np.ndarray, rows: np.ndarray, label: Any, **style: Any
) -> dict[str, Any]:
    """The values of these rows in falling order, against the share of rows. `label` names a row."""
    kept = thinned(len(rows))
    shown = rows[np.argsort(-values[rows], kind="stable")][kept]
    share = 100 * kept / max(len(rows) - 1, 1)
    mode = "lines" if len(rows) > 40 else "lines+markers"
    return series(name, share, values[shown], map(label, shown), mode=mode, **style)
