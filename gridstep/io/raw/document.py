"""The structure of a RAW file: its header, its version, and the lines of each section's records."""

import re
from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path

from gridstep.io.raw.layouts import FIRST_VERSION, LAST_VERSION, TABLE_POINTS_PER_LINE, layout, sections
from gridstep.io.raw.records import Records, field_at, split
from gridstep.model.errors import FileError

_NOT_A_RECORD = re.compile(
    r"\s*+(?:(?P<end>[+-]?0+(?:\.0*)?(?![^\s,/]))|(?P<quit>[Qq]\s*+(?:/|,*$))|(?P<blank>/|,*$))"
)
_NONZERO_NUMBER = re.compile(r"\s*+0*+[1-9]")
_VERSION_IN_COMMENT = re.compile(r"PSS\W{0,2}(?:tm|R)?\W?E[\s-]*(?:v(?:ersion)?\s*)?(\d\d)\b", re.IGNORECASE)
_VERSION_BY_BUS_FIELDS = {11: 30, 9: 32, 13: 33}
_LONG_RECORDS = {"transformer", "two-terminal DC", "VSC", "multi-terminal DC", "impedance correction"}


class Document:
    """A RAW file, split into records. `notes` collects what a reader of it should be told."""

    def __init__(self, path: Path, text: str) -> None:
        self.path, self.lines = path, text.split("\n")
        self.notes: list[str] = []
        end = len(self.lines) - (self.lines[-1] == "")
        captions = {k for k, line in enumerate(self.lines) if _is_caption(line)} if "@!" in text else ()
        self._kept = tuple(k for k in range(end) if k not in captions) if captions else range(end)
        self._next = 0  # place in _kept
        self._sections: dict[str, list[Sequence[int]]] = defaultdict(list)  # a record is its lines' indices
        self._read_header()
        self._read_sections()

    def section(self, name: str) -> list[Sequence[int]]:
        """The indices in `lines` of each record's lines."""
        return self._sections[name]

    def records(self, kind: str, at: Sequence[int] | None = None) -> Records:
        """The lines `at` as records of a kind; by default, the first lines in the section of that name."""
        at = [record[0] for record in self.section(kind)] if at is None else at
        return Records(self.path, self.lines, at, kind, layout(kind, self.version))

    def _read_header(self) -> None:
        while self._next < len(self._kept) and not self.lines[self._kept[self._next]].strip():
            self._next += 1
        first, *titles = self._take(3, "header")
        self.version = FIRST_VERSION
        try:
            header = self.records("header", [first])
        except FileError as error:
            cause = f"not a MATPOWER or PSS/E RAW case ({error.cause})"
            raise FileError(self.path, cause, error.line) from None
        header.refuse(header["IC"] == 1, "IC is 1, so this file holds changes to another case, not a case")
        header.refuse(header["SBASE"] <= 0, "SBASE must be above 0")
        self.title = " ".join(self.lines[k].strip() for k in titles)
        self.base_mva = float(header["SBASE"][0])
        self.transformer_rate_is_current = bool(header["XFRRAT"][0] > 0)
        self.line_rate_is_current = bool(header["NXFRAT"][0] > 0)
        comment = _VERSION_IN_COMMENT.search(self.lines[first])
        stated = int(header["REV"][0]) or (int(comment[1]) if comment else 0)
        self.version, self._guessed = stated or self._version_by_first_bus(), not stated
        if not self.version:
            raise header.error(
                0, "the version cannot be told from the data; write it as the third field (REV)"
            )
        if not FIRST_VERSION <= self.version <= LAST_VERSION:
            known = f"gridstep reads versions {FIRST_VERSION} to {LAST_VERSION}"
            raise header.error(0, f"this is RAW version {self.version}; {known}")

    def _version_by_first_bus(self) -> int:
        if self._peek() != "record":
            return 0
        line = self.lines[self._kept[self._next]]
        captioned = any(
            map(_is_caption, self.lines[:8])
        )  # version 34 or 35, which the buses do not tell apart
        if captioned or not _NONZERO_NUMBER.match(line):
            return 0
        return _VERSION_BY_BUS_FIELDS.get(len(split(line, 14)), 0)

    def _read_sections(self) -> None:
        names = sections(self.version)
        if (
            self.version >= 34
            and self._peek()
            and not _NONZERO_NUMBER.match(self.lines[self._kept[self._next]])
        ):
            names.insert(0, "system-wide")
        for name in names:
            while (found := self._peek()) == "record":
                self._sections[name] += [self._record(name)] if name in _LONG_RECORDS else zip(self._run())
            if found == "quit":
                break
            if found is None:
                self._ends_early(name, names)
                break
            self._next += 1
        else:
            self._note_unread_devices()
        if not self._sections["bus"]:
            raise FileError(self.path, "the file has no bus records")
        if self._guessed and self._sections["switched shunt"]:
            self._refine_version()

    def _ends_early(self, name: str, names: list[str]) -> None:
        """Without a closing Q, a file may end only between sections, and after its lines."""
        if self._sections[name] or names.index(name) <= names.index("branch"):
            cause = f"the file ends inside the {name} data, with no closing 0 or Q: it seems to be cut short"
            raise FileError(self.path, cause, self._kept[-1] + 1)
        self.notes.append(
            f"the file ends before the {name} data with no closing Q; if it was cut, equipment is missing"
        )

    def _note_unread_devices(self) -> None:
        for name in ("GNE device", "induction machine")[: max(self.version - 31, 0)]:
            if (found := self._peek()) == "record":  # irregular records, whose end cannot be found
                line = self._kept[self._next] + 1
                self.notes.append(f"the {name} data from line {line}, and all that follows, is not modelled")
            if found != "end":
                return
            self._next += 1

    def _refine_version(self) -> None:
        """Versions 29 and 30, and 31 and 32, differ only in the place of a shunt's RMIDNT."""
        fields = split(self.lines[self._sections["switched shunt"][0][0]], 10)
        quoted = [k for k, field in enumerate(fields) if field[1][:1] in ("'", '"')]
        self.version = {(30, 5): 29, (32, 6): 31}.get(
            (self.version, quoted[0] if quoted else 0), self.version
        )

    def _peek(self) -> str | None:
        """Go to the next line that is not blank, and say what it is: "record", "end", "quit" or None."""
        while self._next < len(self._kept):
            found = _NOT_A_RECORD.match(self.lines[self._kept[self._next]])
            if not found or found.lastgroup != "blank":
                return found.lastgroup if found else "record"
            self._next += 1
        return None

    def _run(self) -> Sequence[int]:
        """The lines up to the next one that is not a record."""
        start, kept, lines, stops = self._next, self._kept, self.lines, _NOT_A_RECORD.match
        self._next = next((k for k in range(start, len(kept)) if stops(lines[kept[k]])), len(kept))
        return kept[start : self._next]

    def _record(self, section: str) -> Sequence[int]:
        first = self._kept[self._next]
        if section == "transformer":
            return self._take(5 if _has_third_bus(self.lines[first]) else 4, section)
        if section == "multi-terminal DC":
            head = self.records(section, [first])
            return self._take(1 + sum(int(head[name][0]) for name in ("NCONV", "NDCBS", "NDCLN")), section)
        if section == "impedance correction":
            return self._table_lines() if self.version >= 34 else self._take(1, section)
        return self._take(3, section)  # a DC line and its two converters

    def _table_lines(self) -> list[int]:
        """A table goes on for as long as its lines are full of points."""
        section = kind = "impedance correction"
        lines: list[int] = []
        while True:
            lines += self._take(1, section)
            points = self.records(kind, lines[-1:])
            real, imag = (points.numbered(part, TABLE_POINTS_PER_LINE) for part in ("F", "IMF"))
            if ((real == 0) & (imag == 0)).any():
                return lines
            kind = "impedance correction points"

    def _take(self, count: int, section: str) -> Sequence[int]:
        lines = self._kept[self._next : self._next + count]
        if len(lines) < count:
            cause = f"the file ends inside a {section} record: it is cut short, or not a PSS/E RAW case"
            raise FileError(self.path, cause, self._kept[-1] + 1 if self._kept else None)
        self._next += count
        return lines


def _is_caption(line: str) -> bool:
    return line.lstrip().startswith("@!")


def _has_third_bus(line: str) -> bool:
    try:
        return float(field_at(line, 2)) != 0
    except ValueError:  # empty, or a fault that reading the record will name
        return False
