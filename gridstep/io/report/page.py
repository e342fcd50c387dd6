"""What a report is made of. All text here is plain: `render` and `plots` escape it."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

import numpy as np

Tone = Literal["good", "warn", "bad"]


class Card(NamedTuple):
    """A headline figure."""

    name: str
    value: str
    unit: str = ""
    note: str = ""


class Column(NamedTuple):
    title: str
    values: Any  # an array, or a list of text
    unit: str = ""
    decimals: int | None = None  # None: five significant digits. Whole numbers and text ignore it
    alert: np.ndarray | None = None  # the rows to mark


@dataclass(frozen=True)
class Sheet:
    """A table that the reader can sort, filter and save."""

    key: str  # names it in the page, and its CSV file
    columns: Sequence[Column | None]
    title: str = ""

    def __len__(self) -> int:
        return next((len(column.values) for column in self.columns if column), 0)


@dataclass(frozen=True)
class Plot:
    """A plotly figure."""

    title: str
    traces: list[dict[str, Any]]
    layout: dict[str, Any]
    note: str = ""


@dataclass(frozen=True)
class Cloud:
    """Points in three dimensions and their projections, on axes that the reader picks."""

    points: Sheet
    marked: Sheet  # with the same columns
    colour: int  # the column that colours the points
    group: int  # the column whose every value keeps some points, if there are too many to draw
    axes: Sequence[int]  # the columns on offer; the first three are shown first


@dataclass(frozen=True)
class Section:
    """It is left out if it has nothing to show."""

    title: str
    text: str = ""
    plots: Sequence[Plot | None] = ()
    sheets: Sequence[Sheet] = ()
    facts: Sequence[tuple[str, str]] = ()
    cloud: Cloud | None = None

    def __bool__(self) -> bool:
        return any(self.plots) or any(self.sheets) or bool(self.facts or self.cloud)


@dataclass(frozen=True)
class Page:
    study: str
    verdict: str  # one line; the answer's own message follows it
    tone: Tone
    cards: Sequence[Card | None]
    sections: Sequence[Section]
