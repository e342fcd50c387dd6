"""Results as CSV: the main table under the name given, and each other table in a file beside it."""

import contextlib
import csv
import math
import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from gridstep.io.files import replacing
from gridstep.io.store.tree import padding, stored_fields, to_tree
from gridstep.model.result import Answer
from gridstep.model.table import Table

_FORMULA_STARTS = ("=", "+", "-", "@")

Columns = dict[str, list[Any]]


def write_tables(answer: Answer, path: str | os.PathLike[str]) -> None:
    """No file is replaced until all have been written."""
    path = Path(path)
    tables: dict[str, list[Table] | Table] = {}
    summary: list[tuple[str, Any]] = []
    for key, value in _leaves(to_tree(answer, table=lambda table: table)):
        if isinstance(value, Table) or (isinstance(value, list) and all(isinstance(t, Table) for t in value)):
            tables[key] = value
        else:
            summary += [(key, item) for item in (value if isinstance(value, list) else [value])]
    tables = {key: value for key, value in tables.items() if value != []}
    main = _main_table(answer, list(tables))
    with contextlib.ExitStack() as stack:
        for key in [*tables, "summary"]:
            target = path if key == main else path.with_name(f"{path.stem}_{key}{path.suffix}")
            columns = _columns(key, tables[key]) if key in tables else _summary(summary)
            _write(columns, stack.enter_context(replacing(target)))


def _leaves(tree: dict[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for key, value in tree.items():
        if isinstance(value, list) and value and isinstance(value[0], dict):
            value = {str(number): item for number, item in enumerate(value, start=1)}
        if isinstance(value, dict):
            yield from _leaves(value, f"{prefix}{key}_")
        else:
            yield prefix + key, value


def _main_table(answer: Answer, keys: list[str]) -> str:
    """The field with the metadata {"main": True}, or else the buses, or else the first table."""
    marked = [field.name for field in stored_fields(answer) if field.metadata.get("main")]
    return next((key for key in (*marked, "bus", *keys) if key in keys), "summary")


def _summary(rows: list[tuple[str, Any]]) -> Columns:
    return {"key": [key for key, _ in rows], "value": [_cell(value) for _, value in rows]}


def _columns(key: str, table: list[Table] | Table) -> Columns:
    if isinstance(table, list):  # stacked, with a first column that counts them
        parts = [{key.removesuffix("s"): [k] * len(t)} | _columns(key, t) for k, t in enumerate(table, 1)]
        return {name: [cell for part in parts for cell in part[name]] for name in parts[0]}
    columns = {}
    for name, values in table.columns().items():
        if values.ndim == 1:
            columns[name] = values.tolist() if values.dtype.kind == "i" else list(map(_cell, values.tolist()))
            continue
        cells = values.astype(object)
        cells[padding(table, name)] = ""
        columns |= {f"{name}_{k}": list(map(_cell, part)) for k, part in enumerate(cells.T.tolist(), 1)}
    return columns


def _cell(value: Any) -> Any:
    if isinstance(value, float):
        return value if math.isfinite(value) else ""
    if isinstance(value, str) and value.lstrip().startswith(_FORMULA_STARTS):
        return "'" + value  # a spreadsheet would run it
    return value


def _write(columns: Columns, path: Path) -> None:
    """A byte-order mark goes first only where it is needed: Excel reads UTF-8 by no other sign."""
    plain = all(cell.isascii() for cells in columns.values() for cell in cells if type(cell) is str)
    with path.open("w", encoding="utf-8" if plain else "utf-8-sig", errors="replace", newline="") as file:
        writer = csv.writer(file)
        writer.writerow(columns)
        writer.writerows(zip(*columns.values(), strict=True))
