"""Sources: the private variables that put power into buses.

Generators, cost segments, DC lines, switched shunts, shed load and slack currents are all sources.
A linear constraint between sources is the balance of an internal bus, which they feed as a second terminal.
"""

from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np

POWER, CURRENT, ADMITTANCE = -1.0, 0.0, 1.0


@dataclass(frozen=True)
class Sources:
    """Each variable x, in pu, injects `power * x * u^(exponent + 1)` at a bus. A scalar serves all rows."""

    row: np.ndarray  # of the element that it belongs to
    bus: np.ndarray  # row of the case's bus table; rows past its end are internal buses
    power: Any
    lower: Any = -np.inf
    upper: Any = np.inf
    cost: np.ndarray = field(default_factory=lambda: np.zeros((1, 1)))  # $/h, ascending powers of x
    exponent: float = POWER
    other_bus: Any = -1
    other_power: Any = 0.0
    soft_price: float = np.inf  # $/h for each pu by which a bound is passed

    def on_curve(self, points_x: np.ndarray, points_cost: np.ndarray) -> Self:
        """Add a convex cost through each row's points (NaN-padded), as one variable for each segment.

        Each runs between its breakpoints, so one more, fixed, takes off the sum of the inner breakpoints.
        """
        if not points_x.size or not (curved := np.isfinite(points_x).any(axis=1)).any():
            return self
        count = len(self.row)
        left, right = points_x[:, :-1], points_x[:, 1:]
        owner, k = np.nonzero(right > left)
        slope = (points_cost[owner, k + 1] - points_cost[owner, k]) / (right - left)[owner, k]
        line = np.column_stack([points_cost[owner, k] - slope * left[owner, k], slope])
        first, last = np.diff(owner, prepend=-1) > 0, np.diff(owner, append=count) > 0
        start, end = np.where(first, -np.inf, left[owner, k]), np.where(last, np.inf, right[owner, k])
        lower, upper = np.broadcast_to(self.lower, count), np.broadcast_to(self.upper, count)
        used = (end > lower[owner]) & ((start < upper[owner]) | (start <= lower[owner]))
        owner, line, start, end = owner[used], line[used], start[used], end[used]
        start, end = np.maximum(start, lower[owner]), np.minimum(end, upper[owner])

        base = widened(np.broadcast_to(self.cost, (count, self.cost.shape[1])), 2)
        cost = base[owner] + widened(line, base.shape[1])
        inner = np.diff(owner, prepend=-1) == 0
        cost[inner, 0] -= np.polynomial.polynomial.polyval(start[inner], cost[inner].T, tensor=False)
        split, leading = np.unique(owner[inner]), np.flatnonzero(~inner)
        offset = -np.bincount(owner[inner], start[inner], count)[split]
        lead = leading[np.searchsorted(owner[leading], split)]  # priced like the first segment at its start
        at = np.where(np.isfinite(start), start, end)[lead]
        slope = sum(k * cost[lead, k] * at ** (k - 1) for k in range(1, cost.shape[1]))
        offset_cost = widened(np.column_stack([-slope * offset, slope]), base.shape[1])

        plain = np.setdiff1d(np.arange(count), owner)
        base[plain, 0] += np.where(curved[plain], points_cost[plain, 0], 0.0)  # a curve of one point
        rows = np.concatenate([plain, owner, split])
        each = ("row", "bus", "power", "other_bus", "other_power")
        return replace(
            self,
            **{name: np.broadcast_to(getattr(self, name), count)[rows] for name in each},
            lower=np.concatenate([lower[plain], start, offset]),
            upper=np.concatenate([upper[plain], end, offset]),
            cost=np.concatenate([base[plain], cost, offset_cost]),
        )


def widened(cost: np.ndarray, width: int) -> np.ndarray:
    """A copy of polynomials with at least this many coefficients."""
    wide = np.zeros((len(cost), max(width, cost.shape[1])))
    wide[:, : cost.shape[1]] = cost
    return wide
