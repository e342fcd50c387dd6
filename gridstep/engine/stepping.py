"""One Newton step: the barrier to aim at, the direction, and how far to go along it."""

import math
from typing import NamedTuple, Self

from gridstep.engine.kkt import KKT, Measures, Reach
from gridstep.kernels.circuit import Point

MOST_MAGNITUDE = 0.12  # the change of ln|V| in one step
MOST_ANGLE = 0.5  # likewise in radians, across a branch
MOST_SETTING = 0.05  # likewise of ln(ratio), or of a shift in radians
HELD_BACK = 0.002  # the share of the rows that may be limited on their own, while the others go on
KEPT_SLACK, KEPT_MULTIPLIER = 0.15, 0.05  # the share of its value that a limited one keeps
ROOM = 0.02  # pu by which the network's limits are widened for each unit of the barrier


class Goal(NamedTuple):
    """What to reach, and when to give up."""

    tol: float
    barrier: float = 0.0  # stay at this barrier, as a homotopy does on its way; 0: drive it to zero
    iterations: int = 150
    patience: int = 1000  # iterations without progress that make a jam
    highest_price: float = math.inf  # a price above this, in typical prices, is a jam too
    pace: float = 1.0  # the most that a step keeps of the barrier while all goes well; low for a warm start
    strays: int = 0  # rows beyond `HELD_BACK` to limit on their own, where a local change meets a few limits
    damping: float = 0.0  # of all variables, in barriers, where the cost is flat in most of them


class Record(NamedTuple):
    """How the iteration has gone so far."""

    iterations: int = 0
    best: float = math.inf  # the least distance that counted as progress
    idle: int = 0  # iterations since then
    length: float = 1.0  # of the last step
    ease: float = 0.0  # 1 after a full step that no row stood in the way of
    caution: float = 0.0  # damping of the magnitudes, in barriers; it grows while steps bring nothing

    @property
    def brake(self) -> float:
        """Damping of all variables, for a point that only has to become feasible and must not drift."""
        return 1e-4 * 3.0 ** min(self.idle, 12)

    def advanced(self, goal: Goal, before: Measures, after: Measures, length: float, reach: Reach) -> Self:
        progress = after.distance < 0.7 * self.best
        # At the least barrier, the way down a long flat valley shows in the objective alone.
        saved = before.objective - after.objective - after.highest_price * after.total_violation
        sliding = after.relative_gap < 10 * goal.tol and saved > goal.tol * abs(after.objective)
        gained = after.distance < 0.9 * before.distance or goal.barrier or sliding
        return type(self)(
            iterations=self.iterations + 1,
            best=after.distance if progress else self.best,
            idle=0 if progress or sliding else self.idle + 1,
            length=length,
            ease=length**2 * min(1.0, 5 * reach.primal, 5 * reach.dual),
            caution=self.caution / 3 if gained else min(max(4 * self.caution, 100.0), 1e6),
        )


def find_direction(kkt: KKT, goal: Goal, m: Measures, record: Record) -> tuple[float, Reach]:
    """Mehrotra's predictor and corrector. Leaves the step in `kkt`, and returns the barrier it aims at."""
    accuracy = 0.01 * max(min(m.violation, m.stationarity), goal.tol) if m.relative_gap < 1e-3 else None
    if not goal.barrier and m.relative_gap < 0.9 * goal.tol:
        # Centring now would only stir up flat directions.
        return m.barrier, kkt.solve(None, accuracy=accuracy)
    primal, dual = _common_lengths(kkt.solve(goal.barrier), m)
    least = 0.4 * goal.tol * max(abs(m.objective), 1e-3) / kkt.active
    mu = goal.barrier or max(_next_barrier(m, kkt.gap_after(primal, dual), goal, record), least)
    room = ROOM * max(mu - least, 0.0) / m.unit
    reach = kkt.solve(mu, min(primal, dual) ** 0.6, room, accuracy)
    if goal.pace < 1 and (free := min(reach.primal, reach.dual)) < 1:
        reach = kkt.solve(mu, free**0.3, room, accuracy)  # at such a pace, a second corrector pays
    return mu, reach


def take_step(
    kkt: KKT, goal: Goal, m: Measures, mu: float, reach: Reach, out: Point
) -> tuple[float, Measures]:
    """Put the next iterate in `out` and evaluate it. A step that wrecks feasibility is refused, and cut."""
    point, fall = kkt.point, mu / m.barrier if m.barrier else 1.0
    primal, dual = map(max, _common_lengths(reach, m), kkt.lengths_past(HELD_BACK * kkt.active + goal.strays))
    for largest, most in zip(reach[2:], (MOST_MAGNITUDE, MOST_ANGLE, MOST_SETTING), strict=True):
        primal = most / largest if primal * largest > most else primal
    allowed = 3 * max(m.total_violation, 30 * m.gap / m.unit, goal.tol)
    for tries_left in range(3, -1, -1):
        kkt.advance(
            point, out, (primal, dual), (min(KEPT_SLACK, fall), min(KEPT_MULTIPLIER, fall)), 0.005 * mu
        )
        after = kkt.evaluate(out)
        if after.total_violation <= allowed or not tries_left:
            break
        cut = max(0.1, 0.7 * math.sqrt(allowed / after.total_violation))  # the excess is of second order
        primal, dual = primal * cut, dual * cut
    return primal, after


def _common_lengths(reach: Reach, m: Measures) -> tuple[float, float]:
    """The primal and dual step lengths that keep every slack and multiplier positive."""
    share = min(max(0.99, 1 - m.relative_gap), 0.9995)
    return min(1.0, share * reach.primal), min(1.0, share * reach.dual)


def _next_barrier(m: Measures, predicted_gap: float, goal: Goal, record: Record) -> float:
    """Fall as far as the predictor got, and further while steps are easy; rise when they jam infeasible."""
    kept = min((predicted_gap / m.gap) ** 2.5, 1 - 0.45 * record.ease, goal.pace if record.idle < 3 else 1.0)
    if goal.pace < 1 and record.idle < 3:  # the gap must not run far ahead of the violation
        return max(kept, 0.01, min(0.002 * m.unit * m.total_violation / m.gap, 1.0)) * m.barrier
    ceiling = m.barrier * (3 if record.length < 0.3 else 1)
    return max(max(kept, 0.01) * m.barrier, min(ceiling, 1e-5 * m.mean_price * m.violation))
