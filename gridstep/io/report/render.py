"""A `Page` as HTML. Text passes through the template's escaping; data travels as compressed JSON."""

import base64
import dataclasses
import gzip
import json
from importlib import resources
from types import ModuleType
from typing import Any

import numpy as np

from gridstep import __version__
from gridstep.io.report.page import Cloud, Column, Page, Plot, Sheet
from gridstep.model.errors import require
from gridstep.model.result import Answer


def libraries() -> list[ModuleType]:
    return [require(name, "report", "An HTML report") for name in ("jinja2", "plotly.offline")]


def render(page: Page, answer: Answer) -> str:
    jinja2, plotly = libraries()
    sections = [section for section in page.sections if section]
    draws = any(any(section.plots) or section.cloud for section in sections)
    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    environment.filters["packed"] = _packed
    return environment.from_string(_asset("page.html")).render(
        page=dataclasses.replace(page, sections=sections),
        answer=answer,
        name=answer.case.name if answer.case else "",
        version=__version__,
        style=_asset("page.css"),
        scripts=[plotly.get_plotlyjs()] * draws
        + [_asset(name) for name in ("sheet.js", "plot.js", "page.js")],
    )


def _asset(name: str) -> str:
    return resources.files(__package__).joinpath("assets", name).read_text(encoding="utf-8")


def _packed(part: Sheet | Plot | Cloud) -> str:
    """JSON, gzip, base64: a third of the size, and no character that means anything to HTML."""
    text = json.dumps(_plain(part), separators=(",", ":"), allow_nan=False)
    return base64.b64encode(gzip.compress(text.encode(), compresslevel=6, mtime=0)).decode()


def _plain(value: Any) -> Any:
    match value:
        case Sheet():
            return {"key": value.key, "columns": [_column(column) for column in value.columns if column]}
        case Cloud():  # the points are in the page already, as a sheet
            return _plain(vars(value) | {"points": value.points.key})
        case Plot():
            return _plain({"traces": value.traces, "layout": value.layout})
        case dict():
            return {key: _plain(item) for key, item in value.items()}
        case list() | tuple():
            return [_plain(item) for item in value]
        case np.ndarray() | np.generic() | float():
            return _cells(np.asarray(value), digits=7)
    return value


def _column(column: Column) -> dict[str, Any]:
    values = np.asarray(column.values)
    kind = {"f": "real", "i": "whole", "u": "whole"}.get(values.dtype.kind, "text")
    if values.dtype.kind == "b":
        values = np.where(values, "yes", "no")
    return {
        "title": column.title,
        "unit": column.unit,
        "kind": kind,
        "decimals": column.decimals,
        "values": _cells(values, column.decimals),
        "alert": [] if column.alert is None else np.flatnonzero(column.alert).tolist(),
    }


def _cells(values: np.ndarray, decimals: int | None = None, digits: int = 5) -> Any:
    """Lists for JSON. Reals are rounded to what is shown, and those that are not finite become None."""
    if values.dtype.kind != "f":
        return values.tolist()
    if decimals is None:
        rounded = np.reshape(
            [float(f"{value:.{digits}g}") for value in values.ravel().tolist()], values.shape
        )
    else:
        with np.errstate(over="ignore"):
            rounded = np.round(values, decimals)
    return np.where(np.isfinite(rounded), (rounded + 0.0).astype(object), np.array(None)).tolist()
