"""Answers and tables as a notebook shows them: a little static HTML, which needs no extra."""

import dataclasses
from html import escape
from typing import Any

import numpy as np

from gridstep.model.table import Table

END_ROWS = 5  # shown at each end of a long table
MOST_ITEMS = 6  # of a list in a cell, or of warnings


def table_html(table: Table) -> str:
    columns, count = table.columns(), len(table)
    rows = (
        range(count) if count <= 4 * END_ROWS else [*range(END_ROWS), None, *range(count - END_ROWS, count)]
    )
    lines = [
        _line("td", ["…"] * (len(columns) + 1) if row is None else [row, *(v[row] for v in columns.values())])
        for row in rows
    ]
    head = _line("th", ["", *columns])
    return f"<table><thead>{head}</thead><tbody>{''.join(lines)}</tbody></table><p>{count:,} rows</p>"


def answer_html(answer: Any) -> str:
    """The verdict, each figure under the name of its attribute, and the tables folded away."""
    fields = {field.name: getattr(answer, field.name) for field in dataclasses.fields(answer)}
    colour = "#1b7543" if answer.status.solved else "#b3261e"
    badge = (
        f'<b style="background:{colour};color:white;padding:2px 8px;border-radius:4px">{answer.status}</b>'
    )
    figures = [_line("td", [name, value]) for name, value in fields.items() if isinstance(value, int | float)]
    warnings = [*answer.warnings[:MOST_ITEMS], *["…"] * (len(answer.warnings) > MOST_ITEMS)]
    parts = [
        f"<p>{badge} {_text(answer.message)}</p>",
        *(f"<p><b>Warning:</b> {_text(warning)}</p>" for warning in warnings),
        f"<table><tbody>{''.join(figures)}</tbody></table>",
    ]
    for name, value in fields.items():
        listed = (
            {f"{name}[{k}]": item for k, item in enumerate(value[:MOST_ITEMS])}
            if isinstance(value, list)
            else {name: value}
        )
        parts += [
            f"<details><summary><code>{key}</code> ({len(table):,})</summary>{table_html(table)}</details>"
            for key, table in listed.items()
            if isinstance(table, Table) and len(table)
        ]
    return f"<div>{''.join(parts)}</div>"


def _line(tag: str, cells: list[Any]) -> str:
    return "<tr>" + "".join(f"<{tag}>{_text(cell)}</{tag}>" for cell in cells) + "</tr>"


def _text(value: Any) -> str:
    if isinstance(value, np.ndarray):
        return ", ".join([*map(_text, value[:MOST_ITEMS]), *["…"] * (len(value) > MOST_ITEMS)])
    text = escape(f"{value:z.7g}" if isinstance(value, float) else str(value))
    return text.replace("$", "<span>$</span>")  # or a notebook sets what lies between two of them as maths
