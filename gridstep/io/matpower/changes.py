"""A MATPOWER change table, the argument of its `apply_changes`, as scenarios."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from gridstep.io.matpower.columns import CONSTANTS
from gridstep.io.matpower.script import Script
from gridstep.model.case import Case
from gridstep.model.errors import FileError

Edit = dict[str, Any]

_REPLACE, _SCALE, _ADD = (CONSTANTS[name] for name in ("CT_REP", "CT_REL", "CT_ADD"))
_LOAD_TABLES = CONSTANTS["CT_TLOAD"], CONSTANTS["CT_TAREALOAD"]
_COLUMNS = {  # by MATPOWER's table: ours, and our name for each of its columns
    CONSTANTS[code]: (table, {CONSTANTS[theirs]: ours for theirs, ours in columns.items()})
    for code, table, columns in (
        ("CT_TBUS", "bus", {"VMAX": "vm_max_pu", "VMIN": "vm_min_pu"}),
        (
            "CT_TGEN",
            "gen",
            {"GEN_STATUS": "in_service", "PMAX": "p_max_mw", "PMIN": "p_min_mw"}
            | {"QMAX": "q_max_mvar", "QMIN": "q_min_mvar"},
        ),
        (
            "CT_TBRCH",
            "branch",
            {"BR_STATUS": "in_service", "RATE_A": "rate_mva", "BR_R": "r_pu", "BR_X": "x_pu", "BR_B": "b_pu"},
        ),
    )
}


def change_matrix(path: Path, text: str) -> tuple[np.ndarray, Callable[..., int | None]]:
    """A file's table, and a function that gives the line of a `row`."""
    script = Script(path, text)
    name = script.outputs[0] if script.outputs else "chgtab"
    matrix = script.variables.get(name)
    if not (
        isinstance(matrix, np.ndarray)
        and matrix.dtype.kind == "f"
        and matrix.shape[1:] == (7,)
        and len(matrix)
    ):
        raise FileError(path, "not a change table: it must return a matrix of 7 columns")
    return matrix, partial(script.line, name)


def read_change_table(case: Case, path: Path, text: str) -> dict[str, list[Edit]]:
    matrix, line = change_matrix(path, text)
    scenarios: dict[str, list[Edit]] = {}
    dispatchable = bool(((case.gen.p_min_mw < 0) & (case.gen.p_max_mw == 0)).any())
    for number, (label, _, *codes, value) in enumerate(matrix.tolist()):
        edits = scenarios.setdefault(f"{label:.15g}", [])
        try:
            if not all(code.is_integer() for code in codes) or codes[3] not in (_REPLACE, _SCALE, _ADD):
                raise ValueError("the table, row, column or kind of change is not one of MATPOWER's")
            table, row, column, how = map(int, codes)
            if table in _LOAD_TABLES:
                edits.append(_load_edit(case, table, row, column, how, value, dispatchable))
            else:
                edits.append(_column_edit(case, edits, table, row, column, how, value))
        except ValueError as error:
            raise FileError(path, str(error), line(row=number)) from None
    return scenarios


def _load_edit(
    case: Case, table: int, row: int, column: int, how: int, value: float, dispatchable: bool
) -> Edit:
    fixed = column in (CONSTANTS["CT_LOAD_FIX_PQ"], CONSTANTS["CT_LOAD_FIX_P"])
    if not fixed and (
        dispatchable or abs(column) not in (CONSTANTS["CT_LOAD_ALL_PQ"], CONSTANTS["CT_LOAD_ALL_P"])
    ):
        raise ValueError("gridstep changes fixed loads only, not dispatchable ones")
    if how == _ADD:
        raise ValueError("gridstep replaces or scales a load, and does not add to it")
    edit: Edit = {"load_mw" if how == _REPLACE else "load_scale": value}
    if abs(column) >= CONSTANTS["CT_LOAD_ALL_P"]:
        edit["load_q_scale"] = 1.0
    if table == CONSTANTS["CT_TAREALOAD"]:
        edit["area"] = row
    elif row:
        edit["bus"] = int(case.bus.id[_rows(case, "bus", row)][0])
    return edit


def _column_edit(
    case: Case, earlier: list[Edit], code: int, row: int, column: int, how: int, value: float
) -> Edit:
    table, names = _COLUMNS.get(code, ("", {}))
    if (name := names.get(column)) is None:
        raise ValueError(f"gridstep does not change column {column} of MATPOWER's table {code}")
    rows, values = _rows(case, table, row), getattr(getattr(case, table), name).astype(float)
    for edit in earlier:
        if edit.get("table") == table and name in edit:
            values[edit["row"]] = edit[name]
    new = {_REPLACE: np.full(len(rows), value), _SCALE: values[rows] * value, _ADD: values[rows] + value}[how]
    return {"table": table, "row": rows, name: new > 0 if name == "in_service" else new}


def _rows(case: Case, table: str, row: int) -> np.ndarray:
    """MATPOWER counts from 1, and means every row by 0."""
    if not 0 <= row <= (count := len(getattr(case, table))):
        raise ValueError(f"the case has no row {row} in its table {table}, which has {count}")
    return np.array([row - 1]) if row else np.arange(count)
