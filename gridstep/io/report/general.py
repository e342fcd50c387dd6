"""Tables and figures shown as they are declared, and from those a page for an answer of any kind."""

import dataclasses
import re
from collections.abc import Iterator
from typing import Any

import numpy as np

from gridstep.io.report.page import Card, Column, Page, Section, Sheet, Tone
from gridstep.io.store.tree import padding, to_tree
from gridstep.model.display.layout import figure
from gridstep.model.result import Answer, Status
from gridstep.model.table import Table

MOST_CELLS = 12  # of a list in one row

_UNITS = {  # by the end of a column's name: the unit, and the decimals shown
    "mw": ("MW", 2),
    "mvar": ("MVAr", 2),
    "mva": ("MVA", 2),
    "deg": ("deg", 2),
    "percent": ("%", 1),
    "pu": ("pu", None),
    "kv": ("kV", None),
    "s": ("s", 3),
}
_VERDICTS = {
    Status.INFEASIBLE: "No point was found that meets every limit",
    Status.STOPPED: "Stopped before the end: this is not a solution",
    Status.FAILED: "The study failed: this is not a solution",
}


def verdict_of(status: Status, solved: str) -> tuple[str, Tone]:
    """A page's verdict and tone; `solved` is what to say if all went well."""
    return _VERDICTS.get(
        status, solved
    ), "good" if status.solved else "warn" if status == Status.STOPPED else "bad"


def titled(name: str) -> tuple[str, str, int | None]:
    """A name such as "lost_load_mw" as a title, a unit and the decimals to show."""
    stem, _, end = name.rpartition("_")
    unit, decimals = _UNITS.get(end, ("", None)) if stem else ("", None)
    return (stem if unit else name).replace("_", " ").capitalize(), unit, decimals


def declared_sheet(key: str, table: Table, title: str = "") -> Sheet:
    columns = []
    for name, values in table.columns().items():
        heading, unit, decimals = titled(name)
        columns.append(Column(heading, values if values.ndim == 1 else listed(table, name), unit, decimals))
    return Sheet(key, columns, title)


def listed(table: Table, name: str) -> list[str]:
    """A list column as text."""
    values = getattr(table, name)
    style = "z.5g" if values.dtype.kind == "f" else ""
    lengths = np.count_nonzero(~padding(table, name), axis=1)
    return [
        ", ".join(format(cell, style) for cell in row[:length]) + ", …" * (length > MOST_CELLS)
        for row, length in zip(values[:, :MOST_CELLS].tolist(), lengths.tolist(), strict=True)
    ]


def declared_facts(record: Any, always: tuple[str, ...]) -> list[tuple[str, str]]:
    """These fields of a dataclass, and any other that is not at its default."""
    values = {field: getattr(record, field.name) for field in dataclasses.fields(record)}
    return [_fact(f.name, value) for f, value in values.items() if f.name in always or value != f.default]


def _fact(name: str, value: Any) -> tuple[str, str]:
    title, unit, _ = titled(name)
    if isinstance(value, bool):
        return title, "yes" if value else "no"
    shown = figure(value) if isinstance(value, float) else f"{value:,}" if isinstance(value, int) else value
    return title, f"{shown} {unit}".rstrip()


def time_card(answer: Answer, note: str = "") -> Card:
    return Card("Time", figure(answer.solve_s), "s", note)


def general_page(answer: Answer) -> Page:
    facts, sections = [], []
    for name, value in _leaves(to_tree(answer, table=lambda table: table)):
        if isinstance(value, Table):
            sections.append(Section(titled(name)[0], sheets=[declared_sheet(name, value)]))
        elif not name.startswith(("format_version", "status", "message", "warnings", "solve_s")):
            facts.append(_fact(name, value))
    study = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", type(answer).__name__).capitalize()
    verdict = verdict_of(answer.status, "The study is complete")
    return Page(study, *verdict, [time_card(answer)], [Section("Figures", facts=facts), *sections])


def _leaves(tree: Any, name: str = "") -> Iterator[tuple[str, Any]]:
    if isinstance(tree, dict | list):
        for key, value in tree.items() if isinstance(tree, dict) else enumerate(tree, 1):
            yield from _leaves(value, f"{name}_{key}".lstrip("_"))
    elif not isinstance(tree, np.ndarray):
        yield name, tree
