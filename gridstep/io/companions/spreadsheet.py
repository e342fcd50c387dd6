"""A table with named columns, from a CSV file as a spreadsheet or a person saves it."""

import csv
import io
import itertools
import math
import re
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass

from gridstep.model.errors import FileError

MAX_TITLE_ROWS = 50

_DELIMITERS = ",;\t|"
_DECLARED_DELIMITER = re.compile(r'"?sep=(.)"?[,;\t ]*\n', re.IGNORECASE)  # Excel's first line
_UNIT = re.compile(r"\s*(?:\(([^()]*)\)|\[([^\[\]]*)\])$")
_SPACES = re.compile(r"(?<=\d)[\s'\u2019](?=\d{3}(?!\d))")  # between groups of thousands
_TO_ASCII = {0x2212: "-"} | {code + 0xFEE0: chr(code) for code in range(0x21, 0x7F)}  # minus; full width
_NUMBER = {
    mark: re.compile(
        rf"[+-]?(?:(?:\d+|[1-9]\d{{0,2}}(?:[{group}]\d{{3}})+)(?:[{mark}]\d*)?|[{mark}]\d+)(?:[eE][+-]?\d+)?"
    )
    for mark, group in (".,", ",.")
}


@dataclass(frozen=True)
class Row:
    """One row of a sheet. A column that the sheet lacks reads as empty."""

    path: str
    line: int
    cells: dict[str, str]
    decimal_mark: str | None  # None: the file does not show which it uses

    def error(self, cause: str) -> FileError:
        return FileError(self.path, cause, self.line)

    def text(self, column: str) -> str:
        """The cell without outer blanks, or the quotes that keep an id from being read as a number."""
        cell = self.cells.get(column, "")
        if len(cell) > 2 and cell.startswith('="') and cell.endswith('"'):
            cell = cell[2:-1]
        elif cell.startswith("'"):
            cell = cell[1:].removesuffix("'")
        return cell.strip()

    def number(self, column: str, default: float | None = None) -> float:
        """The cell as a finite number. An empty one is `default`, or an error without that."""
        cell = self.text(column)
        if not cell:
            if default is None:
                raise self.error(f"the column {column} is empty")
            return default
        readings = _readings(cell)
        values = set(readings.values()) if self.decimal_mark is None else {readings.get(self.decimal_mark)}
        if len(values) > 1:
            choices = " or ".join(f"{value:g}" for value in sorted(readings.values()))
            raise self.error(
                f"{column} is {cell!r}, which may mean {choices}; write it with more or fewer digits"
            )
        if (value := values.pop() if values else None) is None:
            mark = (
                f" with the decimal mark {self.decimal_mark!r}, as elsewhere in the file" if readings else ""
            )
            raise self.error(f"{column} must be a number{mark}, not {cell[:40]!r}")
        return value

    def whole(self, column: str, default: int | None = None) -> int:
        """The cell as a whole number."""
        value = self.number(column, default)
        if value != round(value) or abs(value) > 2**53:
            raise self.error(f"{column} must be a whole number, not {self.text(column)[:40]!r}")
        return round(value)


@dataclass(frozen=True)
class Sheet:
    """Column names are in lower case, with "_" between words and without a unit in brackets."""

    columns: tuple[str, ...]
    units: dict[str, str]  # what stood in the brackets
    header_line: int
    rows: list[Row]

    def __iter__(self) -> Iterator[Row]:
        return iter(self.rows)


def parse_sheet(
    path: object, text: str, required: Collection[str], aliases: Mapping[str, str] | None = None
) -> Sheet:
    """The rows below the first line that names all `required` columns. `aliases` maps other names to ours.

    Title lines, blank rows and rows that start with "#" are skipped. The delimiter is found from the header.
    """
    delimiter, header_line, header = _find_header(path, text, required, aliases or {})
    names = [_name(cell, aliases or {}) for cell in header]
    if repeated := sorted({name for name in names if name and names.count(name) > 1}):
        raise FileError(path, f"the column {repeated[0]} appears twice", header_line)
    body = []
    for line, cells in _rows(path, text, delimiter):
        if line <= header_line or cells == header:
            continue
        stray = [cell for name, cell in itertools.zip_longest(names, cells) if cell and name is None]
        if stray:
            hint = "; put numbers with a decimal comma in quotes" if delimiter == "," else ""
            raise FileError(path, f"the cell {stray[0][:40]!r} lies beyond the last named column{hint}", line)
        body.append((line, {name: cell for name, cell in zip(names, cells, strict=False) if name}))
    mark = _decimal_mark([cell for _, cells in body for cell in cells.values()], delimiter)
    units = {
        name: (m[1] or m[2] or "").strip()
        for name, cell in zip(names, header, strict=True)
        if (m := _UNIT.search(cell))
    }
    rows = [Row(str(path), line, cells, mark) for line, cells in body]
    return Sheet(tuple(name for name in names if name), units, header_line, rows)


def _find_header(
    path: object, text: str, required: Collection[str], aliases: Mapping[str, str]
) -> tuple[str, int, list[str]]:
    declared = _DECLARED_DELIMITER.match(text)
    for delimiter in declared[1] if declared and declared[1] in _DELIMITERS else _DELIMITERS:
        for line, cells in itertools.islice(_rows(path, text, delimiter, strict=False), MAX_TITLE_ROWS):
            if sum(map(bool, cells)) > 1 and {_name(cell, aliases) for cell in cells} >= set(required):
                return delimiter, line, cells
    raise FileError(path, f"no header row was found; it must name the column(s) {', '.join(required)}")


def _rows(path: object, text: str, delimiter: str, strict: bool = True) -> Iterator[tuple[int, list[str]]]:
    """Each row that holds something, with the line on which it starts."""
    reader, line = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True), 1
    try:
        for row in reader:
            cells = [cell.strip().strip("\u200b\ufeff") for cell in row]
            if strict and reader.line_num > line and text.count('"') % 2:
                raise FileError(path, "a quote is never closed", line)
            if any(cells) and not cells[0].startswith("#"):
                yield line, cells
            line = reader.line_num + 1
    except csv.Error as error:
        raise FileError(path, f"not a CSV table: {error}", line) from None


def _name(cell: str, aliases: Mapping[str, str]) -> str:
    name = re.sub(r"[\s_-]+", "_", _UNIT.sub("", cell[:200]).lower()).strip("_")
    return aliases.get(name, name)


def _readings(cell: str) -> dict[str, float]:
    """The cell's value under each decimal mark with which it is a number."""
    cell = _SPACES.sub("", cell.translate(_TO_ASCII).replace("$", "", 1).strip())
    values = {
        mark: float(cell.replace(group, "").replace(mark, "."))
        for mark, group in (".,", ",.")
        if cell.isascii() and _NUMBER[mark].fullmatch(cell)
    }
    return {mark: value for mark, value in values.items() if math.isfinite(value)}


def _decimal_mark(cells: list[str], delimiter: str) -> str | None:
    """The mark that most of the unambiguous numbers use: 0.5 and 1,234.5 show it, 1.234 does not."""
    votes = [
        next(iter(found))
        for cell in cells
        if ("." in cell or "," in cell) and len(found := _readings(cell)) == 1
    ]
    if votes:
        return max(".,", key=votes.count)
    return "." if delimiter == "," and not any("," in cell and _readings(cell) for cell in cells) else None
