"""A solved case as a MATPOWER .m file."""

import os
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from gridstep.io.files import replacing
from gridstep.io.matpower import script_fields
from gridstep.io.matpower.columns import Branch, Bus, Cost, DcLine, Gen
from gridstep.io.matpower.fields import table
from gridstep.io.matpower.script import Script
from gridstep.io.matpower.solved import SolvedTables
from gridstep.model.case import Source
from gridstep.model.errors import FileError
from gridstep.model.result import Result

_LAYOUTS = {"bus": Bus, "gen": Gen, "branch": Branch, "gencost": Cost, "dcline": DcLine, "dclinecost": Cost}
_ROW_KEYS: dict[str, list[int]] = {
    "bus": [Bus.BUS_I],
    "gen": [Gen.GEN_BUS],
    "branch": [Branch.F_BUS, Branch.T_BUS],
}
_UNMODELLED_COLUMNS: dict[str, list[int]] = {
    "gen": [Gen.MBASE, Gen.RAMP_AGC, Gen.RAMP_10, Gen.RAMP_30, Gen.RAMP_Q, Gen.APF],
    "branch": [Branch.RATE_B],
    "gencost": [Cost.STARTUP, Cost.SHUTDOWN],
}
_NEVER_CARRIED = (*_LAYOUTS, "bus_name", "f", "success", "et")  # the case's own, and an older run's
_CONTROL_CHARACTERS = re.compile(r"[\x00-\x1f\x7f\x85\u2028\u2029]")


def write_solved(result: Result, path: str | os.PathLike[str]) -> None:
    if (case := result.case) is None:
        raise FileError(path, "this result does not hold its case")
    with np.errstate(all="ignore"):
        solved = SolvedTables(case, result)
    fields = solved.fields | _carried_over(case.source, solved.fields)
    name = re.sub(r"\W", "_", Path(path).stem, flags=re.ASCII)
    name = name if name[:1].isalpha() else f"case_{name}"
    comments = [f"{case.name or 'A case'}, solved by gridstep: {_outcome(result)}.", result.message]
    with replacing(path) as scratch, scratch.open("w", encoding="utf-8", errors="replace") as file:
        file.write(f"function mpc = {name}\n")
        for comment in filter(None, [*comments, *solved.notes, *result.warnings]):
            file.write(f"%   {_one_line(comment)}\n")
        for key, value in fields.items():
            file.writelines(_statements(f"mpc.{key}", value))


def _outcome(result: Result) -> str:
    if result.study == "power_flow":
        return f"power flow {result.status}"
    unit = "MW of losses" if result.options.objective == "losses" else "$/h"
    return f"{result.status}, {result.objective:.10g} {unit}"


def _carried_over(source: Source, fields: dict[str, Any]) -> dict[str, Any]:
    """What the user's .m file holds beyond the model, provided that the case still has that file's rows."""
    if source.format != "matpower" or not source.text:
        return {}
    original, homes = script_fields(Script(source.path, source.text), source.path)
    for key, columns in _ROW_KEYS.items():
        if not np.array_equal(table(original, key)[:, columns], fields[key][:, columns]):
            return {}
    in_struct = [key for key, home in homes.items() if len(home) > 1 or key == "areas"]
    carried = {key: original[key] for key in in_struct if key not in (*fields, *_NEVER_CARRIED)}
    for key, columns in _UNMODELLED_COLUMNS.items():
        if key in fields and len(old := table(original, key)) == len(fields[key]):
            present = [column for column in columns if column < old.shape[1]]
            carried[key] = fields[key].copy()
            carried[key][:, present] = old[:, present]
    return carried


def _statements(name: str, value: Any) -> Iterator[str]:
    if isinstance(value, dict):
        for key, field in value.items():
            yield from _statements(f"{name}.{key}", field)
    elif isinstance(value, np.ndarray) and value.size > (value.dtype != object):
        layout = _LAYOUTS.get(name.removeprefix("mpc."), ())
        heading = "\t".join(column.name for column in list(layout)[: value.shape[1]])
        opening, closing = "{}" if value.dtype == object else "[]"
        yield f"\n{name} = {opening}\n" + (heading and f"%\t{heading}\n")
        for start in range(0, len(value), 10_000):
            yield "".join(f"\t{row};\n" for row in _rows(value[start : start + 10_000]))
        yield f"{closing};\n"
    else:
        yield f"\n{name} = {_literal(value)};\n"


def _literal(value: Any) -> str:
    if isinstance(value, str):
        return "'" + _one_line(value).replace("'", "''") + "'"
    if isinstance(value, dict):
        return "struct()"  # within a cell array, where the reader allows no other
    array = np.atleast_2d(value)
    if array.dtype == object:
        return "{" + "; ".join(_rows(array)) + "}"
    if not array.size:
        return f"zeros({array.shape[0]}, {array.shape[1]})"
    return next(_rows(array)) if array.size == 1 else "[" + "; ".join(_rows(array)) + "]"


def _rows(array: np.ndarray) -> Iterator[str]:
    columns = [map(_literal, column) if array.dtype == object else _numbers(column) for column in array.T]
    return map("\t".join, zip(*columns, strict=True))


def _numbers(column: np.ndarray) -> Iterator[str]:
    """The shortest text that reads back as the same number."""
    column = column + 0.0  # no -0, and no booleans
    if not np.isfinite(column).all():
        return (repr(x).replace("inf", "Inf").replace("nan", "NaN") for x in column.tolist())
    whole = (column == np.round(column)).all() and np.abs(column).max(initial=0) <= 2**53
    return map(repr, (column.astype(int) if whole else column).tolist())


def _one_line(text: str) -> str:
    return _CONTROL_CHARACTERS.sub(" ", text)
