"""PSS/E-style contingency files. A contingency with one event that cannot be used is refused whole."""

import re
from collections import defaultdict
from collections.abc import Iterator
from functools import cache, cached_property
from typing import NamedTuple

from gridstep.model.case import Case
from gridstep.model.contingency import Outage, Refusal
from gridstep.model.errors import FileError

_WORD = re.compile(r"""'([^']*)'|"([^"]*)"|(/.*)|([^\s,/]+)""")
_GAP = "\0"  # between the words of an event, which may hold blanks. No text file has one
_BUS = r"(?:BUS )?(\d{1,18})"
_CIRCUIT = r"(?: (?:CKT|CIRCUIT) ([^\0]*))?"
_EVENTS = {
    kind: re.compile(f"(?:OPEN|TRIP|DISCONNECT|REMOVE) {pattern}".replace(" ", _GAP))
    for kind, pattern in {
        "branch": f"(?:BRANCH|LINE) FROM {_BUS} TO {_BUS}{_CIRCUIT}",
        "three_winding": f"(?:BRANCH|LINE|THREEWINDING) FROM {_BUS} TO {_BUS} TO {_BUS}{_CIRCUIT}",
        "winding": f"THREEWINDING AT {_BUS} TO {_BUS} TO {_BUS}{_CIRCUIT}",
        "device": rf"(UNIT|MACHINE|LOAD|SHUNT|SWSHUNT)(?: ([^\0]*))? (?:FROM|AT) {_BUS}",
        "bus": r"BUS (\d{1,18})",
    }.items()
}
_TABLES = {"UNIT": "gen", "MACHINE": "gen", "LOAD": "load", "SHUNT": "shunt", "SWSHUNT": "switched_shunt"}


class _Line(NamedTuple):
    number: int
    words: list[str]

    @property
    def verb(self) -> str:
        return self.words[0].upper()

    @property
    def text(self) -> str:
        return " ".join(self.words)[:100]


class _UnusableError(Exception):
    pass


def read_con(path: object, text: str, case: Case) -> list[Outage | Refusal]:
    """The file's entries, in its order."""
    lines = list(_lines(text))
    if not any(line.verb in ("CONTINGENCY", "SINGLE", "DOUBLE") for line in lines):
        raise FileError(path, "not a list of outages: it has no CONTINGENCY, and is no MATPOWER change table")
    elements, entries = _Elements(case), list[Outage | Refusal]()
    for head, events, closed in _blocks(lines):
        label = " ".join(head.words[1:]) or f"line {head.number}"
        if head.verb in ("SINGLE", "DOUBLE"):
            entries.append(Refusal(head.text, "it needs a subsystem file, which is not read", head.number))
        elif head.verb == "SKIP":
            entries.append(Refusal(head.text, "SKIP blocks are not applied", head.number))
        elif head.verb != "CONTINGENCY":
            entries.append(Refusal(head.text, "it stands outside any contingency", head.number))
        elif not (closed and events):
            entries.append(Refusal(label, "it has no event" if closed else "it has no END", head.number))
        else:
            entries.append(_outage(label, events, elements))
    return entries


def _lines(text: str) -> Iterator[_Line]:
    for number, line in enumerate(text.split("\n"), start=1):
        words = [word[word.lastindex or 0].strip() for word in _WORD.finditer(line) if word[3] is None]
        if words and not words[0].upper().startswith("COM"):
            yield _Line(number, words)


def _blocks(lines: list[_Line]) -> Iterator[tuple[_Line, list[_Line], bool]]:
    """Each block's first line, its other lines, and whether it was closed. A stray line is a block too."""
    head, body, depth = None, list[_Line](), 0
    for line in lines:
        if head and line.verb == "CONTINGENCY":
            yield head, body, False
            head = None
        if head is None:
            if line.verb in ("CONTINGENCY", "SKIP"):
                head, body, depth = line, [], 1
            elif line.verb != "END":
                yield line, [], True
        elif line.verb != "END":
            body.append(line)
            depth += line.words[-1].upper() == "DISPATCH"
        elif not (depth := depth - 1):
            yield head, body, True
            head = None
    if head:
        yield head, body, False


def _outage(label: str, events: list[_Line], elements: "_Elements") -> Outage | Refusal:
    out: dict[str, list[int]] = defaultdict(list)
    for event in events:
        try:
            table, rows = elements.named_by(_GAP.join(event.words).upper())
        except _UnusableError as error:
            return Refusal(label, f"{event.text}: {error}", event.number)
        out[table] += rows
    return Outage(label, **out)


class _Elements:
    """Finds the rows of a case that an event names."""

    def __init__(self, case: Case) -> None:
        self.case, self._at_bus = case, cache(self._by_bus)

    def named_by(self, event: str) -> tuple[str, list[int]]:
        for kind, pattern in _EVENTS.items():
            if match := pattern.fullmatch(event):
                table, rows = getattr(self, f"_{kind}")(*match.groups())
                if not rows:
                    raise _UnusableError("the case has no such element")
                return table, rows
        raise _UnusableError("only the opening or removal of an element, by its bus numbers, is understood")

    def _branch(self, first: str, second: str, circuit: str | None) -> tuple[str, list[int]]:
        ends = int(first), int(second)
        either = (self._branches.get((*order, circuit or "1")) for order in (ends, ends[::-1]))
        return "branch", [row for row in either if row is not None][:1]

    def _three_winding(self, *key: str) -> tuple[str, list[int]]:
        return "branch", list(self._windings(*key).values())

    def _winding(self, *key: str) -> tuple[str, list[int]]:
        return "branch", [row for bus, row in self._windings(*key).items() if bus == int(key[0])]

    def _device(self, noun: str, name: str | None, bus: str) -> tuple[str, list[int]]:
        table = _TABLES[noun]
        if name is None and table == "gen":
            raise _UnusableError("the unit's ID is missing")
        return table, [row for own, row in self._at_bus(table).get(int(bus), []) if name in (None, own)]

    def _bus(self, bus: str) -> tuple[str, list[int]]:
        return "bus", [row for row in self.case.bus_rows([int(bus)]).tolist() if row >= 0]

    def _windings(self, first: str, second: str, third: str, circuit: str | None) -> dict[int, int]:
        return self._stars.get((frozenset(map(int, (first, second, third))), circuit or "1"), {})

    def _by_bus(self, table: str) -> dict[int, list[tuple[str, int]]]:
        found, rows = defaultdict(list), getattr(self.case, table)
        for row, (bus, name) in enumerate(zip(rows.bus.tolist(), rows.id.tolist(), strict=True)):
            found[bus].append((name.strip().upper(), row))
        return found

    @cached_property
    def _keys(self) -> list[tuple[int, int, str]]:
        branch = self.case.branch
        circuits = [circuit.strip().upper() for circuit in branch.circuit.tolist()]
        return list(zip(branch.from_bus.tolist(), branch.to_bus.tolist(), circuits, strict=True))

    @cached_property
    def _branches(self) -> dict[tuple[int, int, str], int]:
        return {key: row for row, key in enumerate(self._keys)}

    @cached_property
    def _stars(self) -> dict[tuple[frozenset[int], str], dict[int, int]]:
        """For each three-winding transformer, the branch from each of its buses to its star."""
        stars = set(self.case.bus.id[self.case.bus.is_star].tolist())
        windings: dict[tuple[int, str], dict[int, int]] = defaultdict(dict)
        for row, (bus, star, circuit) in enumerate(self._keys):
            if star in stars:
                windings[star, circuit][bus] = row
        return {(frozenset(own), circuit): own for (_, circuit), own in windings.items()}
