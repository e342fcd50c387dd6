"""The continuous OPF, made dependable: a direct solve, then IMB with slack sources, then a verdict."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from gridstep.engine.imb import imb, imb_problem
from gridstep.engine.network import Network
from gridstep.engine.newton import Goal, Outcome, newton
from gridstep.engine.opf import SLACK_PRICE, opf_problem
from gridstep.engine.problem import Problem
from gridstep.engine.run import Run
from gridstep.engine.start import fitted, quiet_start
from gridstep.engine.transfer import lifted
from gridstep.kernels.circuit import Point
from gridstep.model.options import Options
from gridstep.studies.causes import capacity_gaps

WARM_PACE = 0.04
LOW_BARRIER = 0.02
NEARLY = 1e-3  # of the objective
RELIEF = 100.0  # the factor on the barrier of a second try
PENALTY_RISE = 100.0
HIGHEST_PENALTY = 1e4  # times the first


class Solution(NamedTuple):
    """An outcome, and which of an `Opf`'s problems it belongs to."""

    outcome: Outcome
    penalty: float = 0.0  # the factor on the elastic problem's prices; 0: the hard problem


@dataclass
class Opf:
    """A case's two forms, each built when first needed and then passed through `edit`."""

    run: Run
    network: Network
    edit: Callable[[Problem], Problem] = lambda problem: problem

    @cached_property
    def hard(self) -> Problem:
        return self.edit(opf_problem(self.network, self.run.options, self.run.workspace))

    @cached_property
    def elastic(self) -> Problem:
        return self.edit(opf_problem(self.network, self.run.options, self.run.workspace, elastic=True))

    def problem(self, penalty: float) -> Problem:
        """The hard problem; or the elastic one, with its slack sources and overloads this much dearer."""
        if penalty <= 1:
            return self.elastic if penalty else self.hard
        cost, soft_price = self.elastic.cost.copy(), self.elastic.soft_price.copy()
        cost[self.elastic.structure.groups["slack"].variables] *= penalty
        soft_price[self._forced] *= penalty
        return self.elastic.replace(cost=cost, soft_price=soft_price)

    def leaning(self, solution: Solution) -> np.ndarray:
        """The slacks and overloads, in pu, of a solution of the elastic problem."""
        s, point = self.elastic.structure, solution.outcome.point
        excess = (point.slack * (point.multiplier > 0))[s.excess_rows][self._forced]
        return np.concatenate([np.maximum(point.private[s.groups["slack"].variables], 0), excess])

    def violation(self, solution: Solution) -> float:
        """The largest slack or overload, in pu, that a solution leans on."""
        return float(self.leaning(solution).max(initial=0)) if solution.penalty else 0.0

    def solved(self, solution: Solution) -> bool:
        return solution.outcome.converged and self.violation(solution) < self.run.options.tol / 2

    @cached_property
    def _forced(self) -> np.ndarray:
        """The soft rows that the user did not ask for."""
        s = self.elastic.structure
        limit = s.soft_rows // 2
        return (limit >= s.angles.start) & (
            (limit < s.angles.stop) | (self.run.options.soft_flow_price is None)
        )


def optimise(opf: Opf, warm: Point | None = None) -> Solution:
    """A local optimum, or a point of least violation. `warm` is a point of the hard problem."""
    run, method = opf.run, opf.run.options.method
    goal = Goal(run.options.tol, patience=12, highest_price=3e4)
    with run.frame("optimise"):
        if method == "direct" or (method == "auto" and not capacity_gaps(opf.network, run.options)):
            run.stage = "direct"
            if warm is not None:
                outcome = run.once(
                    "warm",
                    lambda: newton(
                        run, opf.hard, warm, goal._replace(iterations=40, patience=8, pace=WARM_PACE)
                    ),
                )
                if outcome.converged:
                    return Solution(outcome)
            outcome = run.once("cold", lambda: directly(run, opf.hard, quiet_start(run, opf.hard), goal))
            if outcome.converged:
                return Solution(outcome)
        if method != "direct":
            outcome = run.once("imb", lambda: imb(run, lambda nu: imb_problem(opf.elastic, nu)))
        if method == "direct" or not outcome.converged:
            run.stage, goal = "elastic", Goal(run.options.tol, iterations=1000)
            outcome = run.once(
                "elastic", lambda: newton(run, opf.elastic, quiet_start(run, opf.elastic), goal)
            )
        return _diagnose(opf, Solution(outcome, 1.0))


def directly(run: Run, problem: Problem, start: Point, goal: Goal) -> Outcome:
    """Newton's method. If it stalls all but at a solution, it gets room to move and a second try."""
    with run.frame("directly"):
        first = run.once("first", lambda: newton(run, problem, start, goal))
        if first.converged or not is_near(first):
            return first
        second = newton(
            run, problem, lifted(first.point, RELIEF * first.measures.barrier), goal._replace(iterations=20)
        )
        return second if second.converged else first


def is_near(outcome: Outcome) -> bool:
    """Whether the violation and the gap could change the objective by little."""
    m = outcome.measures
    return m.distance * m.unit < NEARLY * abs(m.objective)


def with_second_opinion(opf: Opf, first: Solution) -> Solution:
    """Where prices are negative over a region, losses pay and local optima abound: so try another path too.

    It starts at a low barrier, where the cost has more say than the distance to the limits.
    """
    run, s = opf.run, opf.problem(first.penalty).structure
    negative = np.count_nonzero(first.outcome.point.bus[s.live, 2] < -1)
    if run.options.method != "auto" or negative <= max(0.03 * s.live.sum(), 50) or not opf.solved(first):
        return first
    run.stage = "second"
    start = fitted(run.kkt(opf.hard), quiet_start(run, opf.hard), LOW_BARRIER)
    second = newton(run, opf.hard, start, Goal(run.options.tol, patience=40))
    better = second.converged and second.measures.objective < first.outcome.measures.objective
    return Solution(second) if better else first


def _diagnose(opf: Opf, first: Solution) -> Solution:
    """Tell infeasible from merely expensive: make the slack dearer, for as long as that lessens it."""
    run = opf.run
    run.stage = "diagnosis"
    with run.frame("diagnose", best=first) as at:
        while at.best.outcome.converged and not opf.solved(at.best) and at.best.penalty < HIGHEST_PENALTY:
            if at.best.outcome.measures.objective > _highest_cost(opf.elastic, run.options):
                break  # a feasible point nearby would have been cheaper than this minimum
            if (dearer := _dearer(opf, at.best)) is None:
                break
            at.best = dearer
        return at.best


def _dearer(opf: Opf, solution: Solution) -> Solution | None:
    """The solution at the next penalty, if a rough solve shows that it leans on clearly less."""
    run, tol, penalty = opf.run, opf.run.options.tol, solution.penalty * PENALTY_RISE
    problem, point, leaning = opf.problem(penalty), solution.outcome.point, opf.leaning(solution)
    stake = SLACK_PRICE * penalty * leaning.sum()  # about what removing all of it would save
    rough = max(min(0.02 * stake / (stake + abs(solution.outcome.measures.objective)), leaning.max()), tol)
    start = point._replace(
        bus=point.bus * [1, 1, PENALTY_RISE, PENALTY_RISE], multiplier=point.multiplier * PENALTY_RISE
    )
    start = lifted(start, 0.3 * stake / len(point.slack))
    with run.frame("dearer"):
        probe = run.once("probe", lambda: newton(run, problem, start, Goal(rough, iterations=25, patience=8)))
        if not probe.converged:  # the solution lies far off, so build it up anew
            probe = run.once("anew", lambda: imb(run, lambda nu: imb_problem(problem, nu)))
            run.stage = "diagnosis"
        if not probe.converged or opf.leaning(Solution(probe, penalty)).sum() > 0.9 * leaning.sum():
            return None
        outcome = newton(run, problem, probe.point, Goal(tol, iterations=200))
        return Solution(outcome, penalty) if outcome.converged else None


def _highest_cost(problem: Problem, options: Options) -> float:
    """A bound on the objective of any feasible point; inf if there is none."""
    s = problem.structure
    reach = np.maximum(np.abs(problem.lower[s.privates]), np.abs(problem.upper[s.privates]))
    reach[s.groups["slack"].variables] = 0
    with np.errstate(invalid="ignore"):
        terms = np.abs(problem.cost) * reach[:, None] ** np.arange(problem.cost.shape[1])
    if options.soft_voltage_price or options.soft_flow_price or "linear" in s.groups:
        return np.inf
    return float(
        terms[problem.cost != 0].sum() + abs(problem.constant_cost) + 4 * np.abs(problem.bus_cost).sum()
    )
