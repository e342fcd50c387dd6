"""The perturbed KKT conditions of a problem: their residuals, and the Newton step that removes them."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from gridstep.engine.linear import LinearSolver
from gridstep.engine.linear.block import aligned
from gridstep.engine.problem import Problem, Structure
from gridstep.engine.team import Team
from gridstep.kernels import barrier, condensation, ldl, residuals, soft, stamps
from gridstep.kernels.circuit import Point, Values
from gridstep.kernels.settings import differentiate_settings, spring_settings

MOST_REFINEMENTS = 5
SMALL_PRICE = 1 / 30  # where prices and costs per bus lie under this, the measures' unit falls with them

Pair = tuple[float, float]  # for the slacks, and for the multipliers


class Measures(NamedTuple):
    """How far a point is from the KKT conditions, in the scaled problem."""

    objective: float
    violation: float  # the largest current mismatch or |h + s|
    total_violation: float  # their sum
    stationarity: float  # the largest error in a price, relative to the highest
    gap: float  # the sum of s z
    barrier: float  # their mean
    highest_price: float
    mean_price: float
    unit: float  # 1, or less where the scaling left the objective tiny: every rule that is a cost follows it

    @property
    def relative_gap(self) -> float:
        return self.gap / max(abs(self.objective), 1e-3)

    @property
    def distance(self) -> float:
        return self.total_violation + self.gap / self.unit


class Reach(NamedTuple):
    """How far a step goes at full length."""

    primal: float  # the length at which the first slack reaches zero
    dual: float  # likewise the first multiplier
    magnitude: float  # the largest change of ln|V|
    angle: float  # across a branch
    setting: float


class KKT:
    """Work arrays for the problems of one structure. Call `pose`, `evaluate`, `factor`, `solve`."""

    def __init__(self, structure: Structure, matrix: ldl.Matrix, solver: LinearSolver, team: Team) -> None:
        self.structure, self.matrix, self.solver, self.team = structure, matrix, solver, team
        self.parts = structure.topology.parts
        self._has_top = bool((structure.spans[-1] > structure.spans[-2]).any())
        self.step = structure.new_point()
        buses, privates, rows = len(self.step.bus), len(self.step.private), len(self.step.slack)
        self.values = Values(
            phasor=aligned(buses, 4),
            residual=aligned(buses, 4),
            gradient=np.zeros(privates),
            row=np.zeros(rows),
            slope=aligned(len(structure.rated), 2, 4),
            coupling=aligned(privates, 2, 4),
            curvature=np.zeros(privates),
            inverse=np.zeros(privates),
        )
        weight, pull, change = np.zeros(rows), np.zeros(rows), np.zeros(rows)
        blocked = np.zeros((self.parts, 2, barrier.BINS), np.int64)
        rest = self.values.row, _giving_rows(structure, rows), weight, pull, change, *self.step[2:], blocked
        self.rows = barrier.Rows(*self.step[2:], *rest)
        self._has_soft = len(structure.soft_rows) > 0
        self._weight, self._pull = (weight.copy(), pull.copy()) if self._has_soft else (weight, pull)
        self._setting_limit = structure.links[structure.setting_branch, 2]
        self._b, self._remainder, self._correction = (aligned(buses, 4) for _ in range(3))

    def pose(self, problem: Problem) -> None:
        self.problem, self.circuit = problem, problem.circuit()
        self.active = max(int(np.count_nonzero(problem.active_rows)), 1)

    def evaluate_circuit(self, point: Point) -> float:
        """Fill in `values` but for the settings' derivatives, and return the objective."""
        s, self.point = self.structure, point
        if len(s.setting_branch):
            self._adjusted = self.problem.adjusted(point.private)
            self.circuit.admittance[s.setting_branch] = self._adjusted.admittance(s.corrections)
        objective = sum(self._sweep(residuals.evaluate, self.circuit, point, self.values))
        if self.problem.readings:
            self.problem.readings.add_residuals(point, self.values.residual)
        return objective + self.problem.constant_cost

    def evaluate(self, point: Point) -> Measures:
        """Make this the point that the next factorisation is for."""
        s, values, injected = self.structure, self.values, self.problem.injected
        objective, soft_gradient = self.evaluate_circuit(point), 0.0
        self.rows = rows = barrier.Rows(point.slack, point.multiplier, *self.rows[2:])
        if injected is not None:
            values.residual[:] -= injected.bus
            values.gradient[:] -= injected.private
            values.row[:] -= injected.slack
        if self._has_soft:
            cost = self.problem.excess_cost(point.slack[s.excess_rows], values.row[s.soft_rows])
            self._soft = soft.Soft(s.soft_rows, s.excess_rows.start, cost)
            penalty, soft_gradient = soft.subtract_excess(rows, self._soft)
            objective += penalty
        gaps, worsts, sums = zip(*self.team.map(barrier.weigh, self.parts, rows), strict=True)
        if self._has_soft:
            self._eliminate_excess(self._weight, rows.weight)
        if len(s.setting_branch):
            derivatives = self._adjusted.derivatives(s.corrections, s.setting_is_shift)
            differentiate_settings(self.circuit, point, values, s.setting_branch, *derivatives, self._weight)
        self._sprung = False
        mismatch, total, error, dearest, mean = residuals.norms(self.circuit, point, values, s.compliance)
        total, gap = total + sum(sums), sum(gaps)
        violation = max(mismatch, *worsts) if math.isfinite(total + objective + gap) else math.nan
        unit = min(max(mean, abs(objective) / len(point.bus), 1e-6) / SMALL_PRICE, 1.0)
        stationarity = max(error / max(dearest, unit), soft_gradient)
        return Measures(
            objective, violation, total, stationarity, gap, gap / self.active, dearest, mean, unit
        )

    def factor(self, damping: np.ndarray, springs: bool = False) -> tuple[int, np.ndarray]:
        """Stamp and factor. Returns the negative pivots beyond those of a minimum, and the count by bus.

        `damping` is by magnitude and private variable. Springs stay until the next `evaluate`.
        """
        s, at = self.structure, (self.circuit, self.point, self.values)
        if springs and not self._sprung and len(s.setting_branch):
            spring_settings(*at, s.setting_branch, s.setting_is_shift)
        self._sprung |= springs
        private = sum(self._sweep(stamps.stamp, *at, self._weight, damping, self._sprung, self.matrix))
        if self.problem.readings:
            self.problem.readings.stamp(self.matrix.blocks)
        negatives = self.solver.factor(self.team)
        return private + int(np.add.reduce(negatives, dtype=np.int32)) - 2 * len(negatives), negatives

    def solve(
        self, mu: float | None, second_order: float = 0.0, room: float = 0.0, accuracy: float | None = None
    ) -> Reach:
        """Put in `step` the Newton step to s z = mu, less a share of the last step's ds dz.

        With no `mu`, each row keeps its present s z. The network's limits are widened by `room`.
        """
        rows, network = self.rows, (self.circuit, self.values, self._setting_limit)
        self.team.map(barrier.aim, self.parts, rows, mu or 0.0, float(mu is None), second_order, room)
        if self._has_soft:
            self._eliminate_excess(self._pull, rows.pull)
        self._sweep(condensation.condense, *network, self._pull, self._b, self.step)
        self.solve_buses(self._b, self.step.bus, accuracy)
        changes = self._sweep(condensation.expand, *network, self.step, rows.change)
        if self._has_soft:
            soft.expand_excess(rows, self._soft)
        falls = map(max, zip(*self.team.map(barrier.follow, self.parts, rows), strict=True))
        return Reach(*(1 / max(fall, 1e-30) for fall in falls), *map(max, zip(*changes, strict=True)))

    def solve_buses(self, b: np.ndarray, x: np.ndarray, accuracy: float | None = None) -> None:
        """Solve the condensed system, and refine while the error is above `accuracy` and falls."""
        self.solver.solve(self.team, b, x)
        last = math.inf
        for _ in range(0 if accuracy is None else MOST_REFINEMENTS):
            error = ldl.remainder(self.matrix, b, x, self.structure.compliance, self._remainder)
            if not (accuracy or 0.0) < error < last / 3:
                break
            self.solver.solve(self.team, self._remainder, self._correction)
            x += self._correction
            last = error

    def gap_after(self, primal: float, dual: float) -> float:
        return max(sum(self.team.map(barrier.gap_after, self.parts, self.rows, primal, dual)), 0.0)

    def lengths_past(self, rows: float) -> tuple[float, float]:
        """The primal and the dual length at which this many rows have reached zero."""
        return barrier.lengths_past(self.rows, rows)

    def advance(self, point: Point, out: Point, lengths: Pair, kept: Pair, least: float) -> None:
        """See `barrier.advance`."""
        self.team.map(barrier.advance, self.parts, point, self.step, out, lengths, kept, least, self.parts)

    def _eliminate_excess(self, seen: np.ndarray, own: np.ndarray) -> None:
        np.copyto(seen, own)
        soft.eliminate_excess(self.rows, self._soft, self._weight, self._pull)

    def _sweep(self, kernel: Callable[..., Any], *arguments: Any) -> list[Any]:
        """Run a kernel on the parts side by side, then on the top."""
        results = self.team.map(kernel, self.parts, *arguments)
        if self._has_top:
            results.append(kernel(*arguments, self.parts))
        return results


def _giving_rows(s: Structure, rows: int) -> np.ndarray:
    """The network's hard limits. Giving a little bounds the multipliers where these leave no interior."""
    gives = np.full(rows, float("slack" not in s.groups))
    gives[2 * s.privates.start : 2 * s.privates.stop] = gives[s.excess_rows] = gives[s.soft_rows] = 0
    return gives
