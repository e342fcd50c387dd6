"""The primal-dual Newton loop on the perturbed KKT conditions."""

import math
from typing import NamedTuple

from gridstep.engine.inertia import Damping, factor_convex
from gridstep.engine.kkt import Measures
from gridstep.engine.problem import Problem
from gridstep.engine.run import Run
from gridstep.engine.start import fitted
from gridstep.engine.stepping import Goal, Record, find_direction, take_step
from gridstep.kernels.circuit import Point

__all__ = ["Goal", "Outcome", "newton"]

FIRST_BARRIER = 0.15  # for rows that the start leaves switched off
STANDSTILL = 6  # iterations without progress


class Outcome(NamedTuple):
    point: Point
    measures: Measures
    converged: bool
    iterations: int


def newton(run: Run, problem: Problem, start: Point, goal: Goal) -> Outcome:
    """Iterate from `start` until the goal is reached or given up. `start` is left as it is."""
    kkt = run.kkt(problem)
    point, spare = fitted(kkt, start, goal.barrier or FIRST_BARRIER), problem.structure.new_point()
    with run.frame("newton", point=point, damping=Damping(), record=Record()) as at:
        measures = kkt.evaluate(at.point)
        while not (_reached(goal, measures, at.record) or _jammed(goal, measures, at.record)):
            settled = _is_settled(goal, measures, at.record)
            brake = at.record.brake * measures.unit if settled else goal.damping * measures.barrier
            at.damping = factor_convex(kkt, measures, at.damping, at.record.caution, brake)
            mu, reach = find_direction(kkt, goal, measures, at.record)
            length, after = take_step(kkt, goal, measures, mu, reach, out=spare)
            at.record = at.record.advanced(goal, measures, after, length, reach)
            at.point, spare, measures = spare, at.point, after
            run.tick(problem, at.point, measures, length)  # callbacks, checkpoints and stops happen here
        return Outcome(at.point, measures, _reached(goal, measures, at.record), at.record.iterations)


def _is_settled(goal: Goal, m: Measures, record: Record) -> bool:
    """Optimal, but perhaps not yet feasible. Tiny prices are refined only while that lowers the objective."""
    stationarity = m.stationarity * (m.unit if record.idle >= STANDSTILL else 1)
    return m.relative_gap < goal.tol and stationarity < 10 * goal.tol


def _reached(goal: Goal, m: Measures, record: Record) -> bool:
    if goal.barrier:
        return m.violation < goal.tol and record.iterations > 0
    return m.violation < goal.tol / 2 and _is_settled(goal, m, record)


def _jammed(goal: Goal, m: Measures, record: Record) -> bool:
    exhausted = record.iterations >= goal.iterations or record.idle >= goal.patience
    return exhausted or m.highest_price > goal.highest_price or not math.isfinite(m.violation)
