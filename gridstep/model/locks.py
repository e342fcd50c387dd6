"""The devices that the option `locked` names, as in "4-7, 4-9:2, shunt 9, shifters"."""

import re
from typing import Any

import numpy as np

from gridstep.model.case import Case, Control
from gridstep.model.errors import OptionError

_KINDS = ("taps", "shifters", "shunts")
_BUS = r"\d{1,18}"
_BRANCH = re.compile(rf"(?:branch +)?({_BUS}) *- *({_BUS})(?:(?: *: *| +circuit +)(.+))?", re.IGNORECASE)
_SHUNT = re.compile(rf"shunt +(?P<bus>{_BUS})(?: *: *(?P<id>.+))?", re.IGNORECASE)
_SHUNT_LABEL = re.compile(rf"switched shunt +(?P<id>.+) at bus +(?P<bus>{_BUS})", re.IGNORECASE)


def parse_locks(locked: Any) -> list[str]:
    """The names in a text, or in a collection of texts such as `result.moves.device`."""
    texts = list(locked) if isinstance(locked, list | tuple | np.ndarray) else [locked]
    if not all(isinstance(text, str) for text in texts):
        raise OptionError(f"locked must be a text or a list of texts; got {locked!r}")
    names = [name for text in texts for part in text.split(",") if (name := part.strip())]
    for name in names:
        if not (name.lower() in _KINDS or _BRANCH.fullmatch(name) or _shunt(name)):
            raise OptionError(
                f"locked: {name[:60]!r} names no device; write FROM-TO, FROM-TO:CIRCUIT, "
                "shunt BUS, shunt BUS:ID, taps, shifters or shunts"
            )
    return names


def locked_rows(case: Case, locked: str) -> tuple[np.ndarray, np.ndarray]:
    """Masks of the named branches and switched shunts. A name that the case does not have is an error."""
    branches, shunts = np.zeros(len(case.branch), bool), np.zeros(len(case.switched_shunt), bool)
    for name in parse_locks(locked):
        if name.lower() in _KINDS:
            shunts |= name.lower() == "shunts"
            branches |= (case.branch.control == Control.RATIO) & (name.lower() == "taps")
            branches |= (case.branch.control == Control.SHIFT) & (name.lower() == "shifters")
            continue
        if found := _BRANCH.fullmatch(name):
            branches |= (named := branches_between(case, int(found[1]), int(found[2]), found[3]))
        elif found := _shunt(name):
            shunts |= (named := shunts_at(case, int(found["bus"]), found["id"]))
        if not named.any():
            raise OptionError(f"locked: the case has no {name!r}")
    return branches, shunts


def branches_between(case: Case, one: int, other: int, circuit: str | None) -> np.ndarray:
    """A mask of the branches between two buses, in either direction: one circuit, or all."""
    start, end = case.branch.from_bus, case.branch.to_bus
    named = ((start == one) & (end == other)) | ((start == other) & (end == one))
    if circuit:
        named[named] = case.branch.circuit[named] == circuit
    return named


def shunts_at(case: Case, bus: int, id: str | None) -> np.ndarray:
    """A mask of the switched shunts at a bus: one, or all."""
    named = case.switched_shunt.bus == bus
    return named & (case.switched_shunt.id == id) if id else named


def _shunt(name: str) -> re.Match[str] | None:
    return _SHUNT.fullmatch(name) or _SHUNT_LABEL.fullmatch(name)
