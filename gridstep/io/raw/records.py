"""Lines of a RAW file as typed columns, and single fields replaced in place."""

import contextlib
import functools
import math
import re
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from gridstep.io.raw.layouts import FIELDS, UNUSED, Field
from gridstep.model.errors import FileError

_CHUNK = 1024  # lines split at a time: few enough that their strings stay in the cache
_LARGEST_WHOLE = 2**31
# A quote inside a string is doubled; one before a letter, as in 'O'HARE', cannot be its end either.
_QUOTED = r"""'(?:[^']++|''|'(?=[A-Za-z]))*+'|"(?:[^"]++|"")*+\""""
_BLANKS = "[ \t\xa0]*+"
# Nothing consumes a "/" outside quotes, so every field after the start of a comment is empty.
_VALUE = f"""[^ \t\xa0,/'"][^ \t\xa0,/]*+|{_QUOTED}|"""
_FIELD = re.compile(f"{_BLANKS}((?>{_VALUE})){_BLANKS}(,?+)")


@functools.cache
def _line_pattern(names: tuple[str, ...]) -> re.Pattern[str]:
    """Captures the fields that are used, and then the quote of a string that never closes."""
    skipped, kept = f"{_BLANKS}(?>{_VALUE}){_BLANKS},?+", f"{_BLANKS}((?>{_VALUE})){_BLANKS},?+"
    fields = "".join(skipped if name == UNUSED else kept for name in names)
    return re.compile(f"""{fields}((?!{_QUOTED})['"]|)""")


def split(line: str, most: int) -> list[re.Match[str]]:
    """Up to `most` fields of a line. Group 1 of each is its text, and group 2 the comma after it."""
    fields: list[re.Match[str]] = []
    for field in _FIELD.finditer(line):
        if len(fields) == most or not (field[1] or field[2] or (fields and fields[-1][2])):
            break
        fields.append(field)
    return fields


def field_at(line: str, index: int) -> str:
    """One field of a line; empty if the line has no such field."""
    return _line_pattern((UNUSED,) * index + ("",)).match(line)[1]  # type: ignore[index]


def with_field(line: str, index: int, value: str) -> str:
    """The line with one field replaced, right-aligned where it fits. Missing fields before it stay empty."""
    fields = split(line, index + 1)
    if len(fields) > index:
        start, end = fields[index].span(1)
        return line[:start] + value.rjust(end - start) + line[end:]
    end = fields[-1].end(1) if fields else 0
    return line[:end] + "," * (index + 1 - max(len(fields), 1)) + value + line[end:]


def unquote(field: str) -> str:
    """A string field without its quotes and outer blanks."""
    if field[:1] in ("'", '"'):
        field = field[1:-1].replace(2 * field[0], field[0])
    return field.strip()


class Records:
    """Lines of one layout. A field that the layout lacks reads as its default."""

    def __init__(self, path: Path, lines: list[str], at: Sequence[int], kind: str, names: list[str]) -> None:
        self.path, self.kind, self.names = path, kind, names
        self.at = np.array(at, dtype=int)  # the index of each record's line
        chunks = [self._parse(lines, start) for start in range(0, len(self.at), _CHUNK)]
        self._columns = chunks[0] if chunks else {}
        if len(chunks) > 1:
            self._columns = {name: np.concatenate([chunk[name] for chunk in chunks]) for name in chunks[0]}

    def __len__(self) -> int:
        return len(self.at)

    def __getitem__(self, name: str) -> np.ndarray:
        if name in self._columns:
            return self._columns[name]
        return np.full(len(self), FIELDS[name].default if len(self) else FIELDS[name].kind())

    def numbered(self, name: str, count: int) -> np.ndarray:
        """The fields name1, name2, ... side by side."""
        return np.column_stack([self[f"{name}{k + 1}"] for k in range(count)])

    def error(self, row: int, cause: str) -> FileError:
        return FileError(self.path, f"{self.kind} record: {cause}", int(self.at[row]) + 1)

    def refuse(self, wrong: np.ndarray, cause: str | Callable[[int], str]) -> None:
        """Raise an error at the first record that is wrong."""
        if wrong.any():
            row = int(np.argmax(wrong))
            raise self.error(row, cause if isinstance(cause, str) else cause(row))

    def _parse(self, lines: list[str], start: int) -> dict[str, np.ndarray]:
        match = _line_pattern(tuple(self.names)).match
        rows = [match(lines[k]).groups() for k in self.at[start : start + _CHUNK].tolist()]  # type: ignore[union-attr]
        *cells, stray_quote = zip(*rows, strict=True)
        if any(stray_quote):
            raise self.error(
                start + [bool(quote) for quote in stray_quote].index(True), "a quote is never closed"
            )
        used = [name for name in self.names if name != UNUSED]
        return {name: self._column(name, column, start) for name, column in zip(used, cells, strict=True)}

    def _column(self, name: str, cells: tuple[str, ...], start: int) -> np.ndarray:
        field = FIELDS[name]
        if field.kind is str:
            texts = {cell: unquote(cell) or field.default for cell in set(cells)}
            if too_long := [cell for cell in texts if len(cell) > 200]:
                raise self.error(
                    start + min(map(cells.index, too_long)), f"{name} is over 200 characters long"
                )
            return np.array([texts[cell] for cell in cells])
        if cells.count(cells[0]) == len(cells):  # as about half of all columns are
            return np.full(len(cells), self._number(name, cells[0], start), field.kind)
        with contextlib.suppress(ValueError), np.errstate(invalid="ignore"):
            values = np.fromiter(map(float, cells), float, len(cells))
            if _acceptable(values, field).all() and "_" not in "".join(cells):
                return values.astype(field.kind)
        numbers: dict[str, float] = {}
        for row, cell in enumerate(cells, start):  # the slow way fills in defaults, and finds what is wrong
            if cell not in numbers:
                numbers[cell] = self._number(name, cell, row)
        return np.array([numbers[cell] for cell in cells], field.kind)

    def _number(self, name: str, cell: str, row: int) -> float:
        try:
            return _parse_number(cell, FIELDS[name])
        except ValueError as fault:
            raise self.error(row, f"field {self.names.index(name) + 1} ({name}) {fault}") from None


def _acceptable(values: Any, field: Field) -> Any:
    """Whether a number, or each in an array, is one that the field may hold."""
    size = _LARGEST_WHOLE if field.kind is int else math.inf
    inside = (abs(values) < size) & (values >= field.lowest) & (values <= field.highest)
    return inside & (values % 1 == 0) if field.kind is int else inside


def _parse_number(cell: str, field: Field) -> float:
    if not cell:
        if field.default is None:
            raise ValueError("is missing, and has no default")
        return float(field.default)
    try:
        value = float(cell.lower().replace("d", "e").replace("_", "?"))  # Fortran writes 1.0D-3
    except ValueError:
        value = math.nan
    if _acceptable(value, field):
        return value
    wanted = "a whole number" if field.kind is int else "a number"
    if math.isfinite(field.lowest):
        bounded = math.isfinite(field.highest)
        wanted += f" from {field.lowest} to {field.highest}" if bounded else f" of at least {field.lowest}"
    raise ValueError(f"must be {wanted}, not {cell[:40]!r}")
