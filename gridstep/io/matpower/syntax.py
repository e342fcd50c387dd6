"""The part of MATLAB that case files use, as a tree."""

from typing import NamedTuple

import numpy as np


class Literal(NamedTuple):
    value: float | str


class Reference(NamedTuple):
    """A name, then any fields, then perhaps arguments: `mpc.bus(:, PD)` or `sqrt(3)`."""

    path: tuple[str, ...]
    arguments: "list[Expression] | None" = None


class Everything(NamedTuple):
    """The subscript ":"."""


class Unary(NamedTuple):
    operator: str
    operand: "Expression"


class Chain(NamedTuple):
    """Operations done from left to right. A long sum stays flat, so it needs no deep recursion."""

    first: "Expression"
    rest: "list[tuple[str, Expression]]"


class Range(NamedTuple):
    parts: "list[Expression]"  # first and last, or first, step and last


class Row(NamedTuple):
    offset: int
    cells: "list[Expression] | np.ndarray"  # an array: a run of plain rows, already read


class Brackets(NamedTuple):
    rows: list[Row]
    is_cell_array: bool


Expression = Literal | Reference | Everything | Unary | Chain | Range | Brackets


class Assignment(NamedTuple):
    offset: int
    target: Reference
    value: Expression


class IndexNames(NamedTuple):
    """`[PQ, PV, ...] = idx_bus`."""

    offset: int
    names: list[str]
    function: str


class Conditional(NamedTuple):
    offset: int
    branches: "list[tuple[Expression, list[Statement]]]"


class Return(NamedTuple):
    offset: int


Statement = Assignment | IndexNames | Conditional | Return


class Program(NamedTuple):
    outputs: list[str]  # of the function; none in a plain script
    body: list[Statement]
