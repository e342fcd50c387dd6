"""The fields of a MATPOWER case, from whatever source, checked and brought to one shape."""

from collections.abc import Mapping
from enum import IntEnum
from typing import Any, NamedTuple

import numpy as np

from gridstep.io.matpower.columns import Branch, Bus, Cost, DcLine, Gen


class FieldError(Exception):
    """A field cannot be used. The caller knows where it came from, and adds the file and line."""

    def __init__(self, field: str, cause: str, row: int | None = None) -> None:
        super().__init__(cause)
        self.field, self.row = field, row


class _Layout(NamedTuple):
    columns: type[IntEnum]
    needed: int  # columns that must be there
    used: int  # columns that are read; missing ones are 0
    whole: tuple[int, ...] = ()  # columns of whole numbers
    status: int | None = None


_LAYOUTS = {
    "bus": _Layout(Bus, 13, 13, (Bus.BUS_I, Bus.BUS_TYPE, Bus.BUS_AREA, Bus.ZONE)),
    "gen": _Layout(Gen, 10, 16, (Gen.GEN_BUS,), Gen.GEN_STATUS),
    "branch": _Layout(Branch, 11, 13, (Branch.F_BUS, Branch.T_BUS), Branch.BR_STATUS),
    "dcline": _Layout(DcLine, 17, 17, (DcLine.F_BUS, DcLine.T_BUS), DcLine.BR_STATUS),
    "gencost": _Layout(Cost, 4, 4),
    "dclinecost": _Layout(Cost, 4, 4),
}
_REQUIRED = ("baseMVA", "bus", "gen", "branch")


def table(fields: Mapping[str, Any], name: str) -> np.ndarray:
    """A table as floats, with at least the columns that are read. One that is absent has no rows."""
    layout, values = _LAYOUTS[name], _numbers(fields, name)
    if not values.size:
        return np.zeros((0, layout.used))
    if values.shape[1] < layout.needed:
        raise FieldError(name, f"{name} has {values.shape[1]} columns, and needs at least {layout.needed}", 0)
    if version(fields) == 1 and name in ("gen", "branch"):
        values = values[:, : layout.needed]  # further columns hold results
    if values.shape[1] < layout.used:
        values = np.pad(values, ((0, 0), (0, layout.used - values.shape[1])))
    for column in layout.whole:
        cells = values[:, column]
        whole = (cells == np.round(cells)) & (np.abs(cells) <= 2**53)
        refuse_rows(name, ~whole, f"{layout.columns(column).name} must be a whole number", cells)
    if layout.status is not None:
        refuse_rows(name, np.isnan(values[:, layout.status]), "the status is NaN")
    return values


def base_mva(fields: Mapping[str, Any]) -> float:
    values = _numbers(fields, "baseMVA")
    if values.size != 1 or not 0 < values.item() < np.inf:
        raise FieldError("baseMVA", "baseMVA must be one number above 0")
    return values.item()


def version(fields: Mapping[str, Any]) -> int:
    """As stated; otherwise 1 only where the widths of the tables are those of version 1."""
    if fields.get("version") is None:
        gen, branch = (_numbers(fields, name).shape[1] for name in ("gen", "branch"))
        return 1 if gen in (10, 14) and branch in (11, 15, 17) else 2
    stated = np.asarray(fields["version"], object).ravel().tolist()
    if len(stated) != 1 or str(stated[0]) not in ("1", "2", "1.0", "2.0"):
        raise FieldError("version", "the version of the case format must be '1' or '2'")
    return int(float(stated[0]))


def refuse_rows(name: str, bad: np.ndarray, cause: str, values: np.ndarray | None = None) -> None:
    """Raise for the first row of a table where `bad` is true."""
    if bad.any():
        row, others = int(bad.argmax()), int(bad.sum()) - 1
        found = "" if values is None else f"; it is {values[row]:.15g}"
        more = f" (and {others} more such rows)" if others else ""
        raise FieldError(name, f"{name} row {row + 1}: {cause}{found}{more}", row)


def _numbers(fields: Mapping[str, Any], name: str) -> np.ndarray:
    if (value := fields.get(name)) is None:
        if name in _REQUIRED:
            raise FieldError(name, f"there is no {name}; a MATPOWER case needs {', '.join(_REQUIRED)}")
        return np.zeros((0, 0))
    try:
        values = np.atleast_2d(np.asarray(value))
        if values.dtype.kind == "c" and not values.imag.any():
            values = values.real
        if values.ndim == 2 and values.dtype.kind in "biufO":
            return values.astype(float, copy=False)
    except (TypeError, ValueError, OverflowError):
        pass
    raise FieldError(name, f"{name} must be a matrix of real numbers, with rows of one length")
