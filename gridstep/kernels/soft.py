"""Soft rows: h - e <= 0, with an excess e >= 0 at a price.

The excess is a private variable of its row, and is kept as the slack of one more row, -e <= 0.
"""

from typing import NamedTuple

import numpy as np

from gridstep.kernels.barrier import Rows
from gridstep.kernels.jit import in_place, inline


class Soft(NamedTuple):
    row: np.ndarray
    first: int  # the excess rows begin here, in the order of `row`
    cost: np.ndarray  # (3, soft rows): of each excess, and its first and second derivatives


@in_place
def subtract_excess(r: Rows, soft: Soft) -> tuple[float, float]:
    """Complete the rows' values. Returns the excess's cost, and its largest gradient over its price."""
    cost, gradient = 0.0, 0.0
    for j in range(len(soft.row)):
        i, e = soft.row[j], soft.first + j
        if r.multiplier[e] > 0:
            r.value[i] -= r.slack[e]
            r.value[e] = -r.slack[e]
            cost += soft.cost[0, j]
            gradient = max(gradient, abs(1 - (r.multiplier[i] + r.multiplier[e]) / soft.cost[1, j]))
    return cost, gradient


@inline
def _excess_terms(r: Rows, soft: Soft, j: int) -> tuple[float, float, float]:
    """The row's weight; its excess's, bounded so that their sum is positive; and the excess's gradient."""
    i, e = soft.row[j], soft.first + j
    held = max(r.weight[e] + soft.cost[2, j], -r.weight[i] / 2)
    return r.weight[i], held, soft.cost[1, j] - r.multiplier[i] - r.multiplier[e] - r.pull[e]


@in_place
def eliminate_excess(r: Rows, soft: Soft, weight: np.ndarray, pull: np.ndarray) -> None:
    """Overwrite copies of the weights and pulls with what the network sees through each soft row."""
    for j in range(len(soft.row)):
        if r.multiplier[soft.first + j] > 0:
            i, (own, held, spare) = soft.row[j], _excess_terms(r, soft, j)
            weight[i], pull[i] = own * held / (own + held), (held * r.pull[i] + own * spare) / (own + held)


@in_place
def expand_excess(r: Rows, soft: Soft) -> None:
    """Split each soft row's dh between its slack and its excess."""
    for j in range(len(soft.row)):
        i, e = soft.row[j], soft.first + j
        if r.multiplier[e] > 0:
            own, held, spare = _excess_terms(r, soft, j)
            dh, spare = r.change[i], spare - r.pull[i]
            r.change[i], r.change[e] = (held * dh + spare) / (own + held), (spare - own * dh) / (own + held)
