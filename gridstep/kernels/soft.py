"""Soft rows: h - e <= 0, with an excess e >= 0 at a price.

The excess is a private variable of its row, and is kept as the slack of one more row, -e <= 0.
Those rows begin at `first`, in the order of `soft`.
"""

import numpy as np

from gridstep.kernels.barrier import Rows
from gridstep.kernels.jit import in_place


@in_place
def subtract_excess(r: Rows, soft: np.ndarray, price: np.ndarray, first: int) -> tuple[float, float]:
    """Complete the rows' values. Returns the excess's cost, and its largest gradient over its price."""
    cost, gradient = 0.0, 0.0
    for j in range(len(soft)):
        i, e = soft[j], first + j
        if r.multiplier[e] > 0:
            r.value[i] -= r.slack[e]
            r.value[e] = -r.slack[e]
            cost += price[j] * r.slack[e]
            gradient = max(gradient, abs(1 - (r.multiplier[i] + r.multiplier[e]) / price[j]))
    return cost, gradient


@in_place
def eliminate_excess(
    r: Rows, soft: np.ndarray, price: np.ndarray, first: int, weight: np.ndarray, pull: np.ndarray
) -> None:
    """Overwrite copies of the weights and pulls with what the network sees through each soft row."""
    for j in range(len(soft)):
        i, e = soft[j], first + j
        if r.multiplier[e] > 0:
            own, held = r.weight[i], r.weight[e]
            spare = price[j] - r.multiplier[i] - r.multiplier[e] - r.pull[e]
            weight[i], pull[i] = own * held / (own + held), (held * r.pull[i] + own * spare) / (own + held)


@in_place
def expand_excess(r: Rows, soft: np.ndarray, price: np.ndarray, first: int) -> None:
    """Split each soft row's dh between its slack and its excess."""
    for j in range(len(soft)):
        i, e = soft[j], first + j
        if r.multiplier[e] > 0:
            own, held, dh = r.weight[i], r.weight[e], r.change[i]
            spare = price[j] - r.multiplier[i] - r.multiplier[e] - r.pull[e] - r.pull[i]
            r.change[i], r.change[e] = (held * dh + spare) / (own + held), (spare - own * dh) / (own + held)
