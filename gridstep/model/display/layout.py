"""The plain-text shapes that every summary is made of."""

import textwrap
from collections.abc import Iterable, Sequence

from gridstep.model.case import Case

WIDTH = 100
MOST_ROWS = 5  # of one listing, so that a summary fits one screen


def headline(case: Case | None, outcome: str) -> str:
    """Such as "demo: optimal"."""
    return f"{case.name}: {outcome}" if case is not None and case.name else str(outcome)


def facts(title: str, pairs: Iterable[tuple[str, str]], message: str = "") -> str:
    """A title, a sentence or two, and aligned name-value lines. A pair without a value is left out."""
    lines = [title, *textwrap.wrap(message, WIDTH, initial_indent="  ", subsequent_indent="  ")]
    return "\n".join(lines + [f"  {name:<16} {value}" for name, value in pairs if value])


def listing(title: str, rows: Sequence[Sequence[str]], total: int | None = None) -> str:
    """Aligned rows under a title that says how many there are in all; empty if there are none."""
    if not rows:
        return ""
    total = len(rows) if total is None else total
    widths = [max(map(len, cells)) for cells in zip(*rows, strict=True)]
    lines = ["  " + "  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]
    shown = f"{total:,}" if total == len(rows) else f"first {len(rows)} of {total:,}"
    return "\n".join([f"{title} ({shown})", *lines])


def sections(*parts: str) -> str:
    """The parts that are not empty, with a blank line between them."""
    return "\n\n".join(filter(None, parts))


def counted(count: int, one: str, many: str = "") -> str:
    """Such as "1 bus" and "2,869 buses"."""
    return f"{count:,} {one if count == 1 else many or one + 's'}"


def figure(value: float, decimals: int = 2) -> str:
    """A number with thousands marked, and with three significant digits however small it is."""
    if 0 < abs(value) < 10 ** (2 - decimals):
        return f"{value:.3g}"
    return f"{value:z,.{decimals}f}"
