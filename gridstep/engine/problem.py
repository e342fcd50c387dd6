"""The parametric problem that every study solves, in per unit and in elimination order.

A `Structure` says what exists and never changes. A `Problem` adds the numbers, which a homotopy moves.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np

from gridstep.engine.readings import Readings
from gridstep.engine.topology import Topology
from gridstep.engine.two_ports import TwoPorts
from gridstep.kernels.circuit import Circuit, Point
from gridstep.model.case import Corrections

# What each cached array of a `Problem` is made from.
_DERIVED = {
    "admittance": {"structure", "branches"},
    "fixed": {"structure", "lower", "upper"},
    "active_rows": {"structure", "lower", "upper", "rate", "soft_price"},
}


class Group(NamedTuple):
    """Private variables of one kind, and the row of the case that each belongs to."""

    variables: slice
    row: np.ndarray


@dataclass(frozen=True, eq=False)
class Structure:
    """Limits are numbered: magnitudes, private variables, angles, flows. Limit k has rows 2k, 2k + 1."""

    topology: Topology  # its `place[row]` numbers the case's bus; rows past the case's are internal buses
    live: np.ndarray  # by bus: some source reaches it
    island: np.ndarray  # by bus: the number of the bus that anchors its island
    branch_row: np.ndarray  # in the case
    groups: dict[str, Group]  # the last is "setting", whose rows are the case's branches
    setting_branch: np.ndarray
    setting_is_shift: np.ndarray  # else the variable is ln(ratio)
    angled: np.ndarray  # the branch of each angle limit
    rated: np.ndarray  # the branch of each flow limit
    soft_rows: np.ndarray
    corrections: Corrections
    compliance: np.ndarray  # by magnitude and private variable: 1 / the admittance it acts through, at most 1
    spans: np.ndarray  # these five are as in `Circuit`
    ends: np.ndarray
    links: np.ndarray
    by_part: np.ndarray
    terminals: np.ndarray

    @cached_property
    def magnitudes(self) -> slice:
        return slice(0, len(self.topology))

    @cached_property
    def privates(self) -> slice:
        return slice(self.magnitudes.stop, self.magnitudes.stop + len(self.terminals))

    @cached_property
    def angles(self) -> slice:
        return slice(self.privates.stop, self.privates.stop + len(self.angled))

    @cached_property
    def flows(self) -> slice:
        return slice(self.angles.stop, self.angles.stop + len(self.rated))

    @cached_property
    def excess_rows(self) -> slice:
        return slice(2 * self.flows.stop, 2 * self.flows.stop + len(self.soft_rows))

    def limits_of(self, group: str) -> slice:
        """Where a group's bounds lie in `lower` and `upper`."""
        variables, first = self.groups[group].variables, self.privates.start
        return slice(first + variables.start, first + variables.stop)

    def new_point(self) -> Point:
        """A flat point with every row switched off."""
        rows = -(-self.excess_rows.stop // 4) * 4
        return Point(
            np.zeros((len(self.topology), 4)), np.zeros(len(self.terminals)), np.ones(rows), np.zeros(rows)
        )


@dataclass(frozen=True, eq=False)
class Problem:
    """The fields that `Circuit` also has mean the same. Treat the arrays as read-only: copy, then `replace`.

    An infinite bound or rate switches its row off, and equal bounds fix a magnitude or a private variable.
    """

    structure: Structure
    lower: np.ndarray
    upper: np.ndarray
    load: np.ndarray  # its third column holds no shunts
    shunt: np.ndarray  # by bus, complex
    bus_cost: np.ndarray
    anchor: np.ndarray
    branches: TwoPorts  # a setting that is a variable overrides its column here
    rate: np.ndarray
    rate_is_power: np.ndarray
    cost: np.ndarray
    injection: np.ndarray
    exponent: np.ndarray
    soft_price: np.ndarray  # by soft row, for each unit of `excess_cost`; inf makes it hard
    constant_cost: float
    price: float  # $/h for each unit of the scaled objective, chosen so that multipliers are near 1
    overload_in_mva: bool = False  # a soft rating is priced by |T| - rate, else by its row's h
    readings: Readings | None = None
    injected: Point | None = None  # subtracted from the KKT residuals: `bus`, `private`, and h in `slack`

    def replace(self, **fields: Any) -> Self:
        """A changed copy. It keeps the derived arrays that the change does not touch."""
        assert fields.keys() <= self.__dataclass_fields__.keys()
        changed = object.__new__(type(self))
        vars(changed).update(vars(self), **fields)
        for derived, sources in _DERIVED.items():
            if not sources.isdisjoint(fields):
                vars(changed).pop(derived, None)
        return changed

    def with_branches(self, rows: np.ndarray, own: TwoPorts) -> Self:
        """A copy in which a few branches are these."""
        branches, admittance = TwoPorts(*(column.copy() for column in self.branches)), self.admittance.copy()
        for column, values in zip(branches, own, strict=True):
            column[rows] = values
        admittance[rows] = own.admittance(self.structure.corrections)
        changed = self.replace(branches=branches)
        vars(changed)["admittance"] = admittance
        return changed

    def with_bounds(self, limits: slice | np.ndarray, lower: Any, upper: Any) -> Self:
        new_lower, new_upper = self.lower.copy(), self.upper.copy()
        new_lower[limits], new_upper[limits] = lower, upper
        return self.replace(lower=new_lower, upper=new_upper)

    @cached_property
    def admittance(self) -> np.ndarray:
        return self.branches.admittance(self.structure.corrections)

    def adjusted(self, private: np.ndarray) -> TwoPorts:
        """The adjustable branches at a point's settings."""
        s = self.structure
        own, setting = self.branches.take(s.setting_branch), private[s.groups["setting"].variables]
        return own._replace(
            log_ratio=np.where(s.setting_is_shift, own.log_ratio, setting),
            shift=np.where(s.setting_is_shift, setting, own.shift),
        )

    @cached_property
    def fixed(self) -> np.ndarray:
        """The magnitudes and private variables, by limit, whose bounds are equal."""
        variables = self.structure.privates.stop
        return np.flatnonzero(self.lower[:variables] == self.upper[:variables])

    @cached_property
    def active_rows(self) -> np.ndarray:
        s = self.structure
        active = np.zeros(-(-s.excess_rows.stop // 4) * 4, bool)
        sides = active[: 2 * s.flows.stop].reshape(-1, 2)
        sides[: s.angles.stop, 0], sides[: s.angles.stop, 1] = self.lower > -np.inf, self.upper < np.inf
        sides[self.fixed] = False
        sides[s.flows, 0] = sides[s.flows, 1] = self.rate[s.rated] < np.inf
        active[s.excess_rows] = active[s.soft_rows] & (self.soft_price < np.inf)
        return active

    def excess_cost(self, excess: np.ndarray, row: np.ndarray) -> np.ndarray:
        """By soft row: the cost of its excess, and its first and second derivatives.

        Users price pu of voltage and MVA, and h is linear in neither. The barrier would inflate an excess
        of concave cost without end, so the cost is the tangent at the row's own h until the two meet.
        """
        s, cost, passed = self.structure, np.zeros((3, len(excess))), np.maximum(row, 0)
        cost[0], cost[1] = passed, 1.0
        magnitudes, flows = np.searchsorted(s.soft_rows, [2 * s.magnitudes.stop, 2 * s.flows.start])
        with np.errstate(invalid="ignore", over="ignore"):  # at rows that are switched off
            if magnitudes:
                bus, is_upper = np.divmod(s.soft_rows[:magnitudes], 2)
                bound, sign = np.exp(np.where(is_upper, self.upper[bus], self.lower[bus])), 2 * is_upper - 1
                u = bound * np.exp(sign * passed[:magnitudes])
                cost[:, :magnitudes] = sign * (u - bound), u, sign * u
            if self.overload_in_mva:
                rate, h = self.rate[s.rated[s.soft_rows[flows:] // 2 - s.flows.start]], passed[flows:]
                loading = np.sqrt(1 + 2 * h / rate)
                cost[:, flows:] = 2 * h / (1 + loading), 1 / loading, -1 / (rate * loading**3)
            cost[0] += cost[1] * (excess - passed)
            cost[2] *= np.abs(excess - passed) < 0.01 * excess
            cost *= self.soft_price
        return cost

    def circuit(self) -> Circuit:
        """The kernels' view. Its admittances are a copy if settings are to move them."""
        s, load = self.structure, self.load.copy()
        load[:, 2] += self.shunt
        admittance = self.admittance.copy() if len(s.setting_branch) else self.admittance
        return Circuit(
            *(s.spans, self.lower, self.upper, load, self.bus_cost, self.anchor),
            *(s.ends, s.links, admittance, np.minimum(self.rate, 1e30), self.rate_is_power),
            *(s.by_part, s.terminals, self.cost, self.injection, self.exponent),
        )


def copy_of(point: Point) -> Point:
    return Point(*(array.copy() for array in point))
