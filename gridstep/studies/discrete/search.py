"""What every strategy works with: solve for some settings, compare the outcomes, and keep the best."""

import math
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from gridstep.engine.newton import Goal, Outcome, newton
from gridstep.engine.opf import SLACK_PRICE
from gridstep.engine.problem import Problem, copy_of
from gridstep.engine.start import fitted
from gridstep.engine.transfer import carried, lifted
from gridstep.kernels.circuit import Point
from gridstep.studies.continuous import WARM_PACE, Opf, Solution, optimise
from gridstep.studies.discrete.devices import Devices
from gridstep.studies.discrete.regions import Regions

# Values of `Solution.penalty`. A search among infeasible settings converges far sooner at mild prices.
HARD, MILD, ELASTIC = 0.0, 100 / SLACK_PRICE, 1.0
HIGHEST_PRICE = 3e4  # in typical prices: multipliers beyond it mean that there is no feasible point
LIFT = 0.3  # the barrier of a restart, over its mean violation


class Trial(NamedTuple):
    """A solution with some devices held. Costs are in the scaled objective."""

    held: np.ndarray  # NaN: the device was free
    settings: np.ndarray
    slope: np.ndarray  # of the objective in each setting, from the multipliers
    solution: Solution
    objective: float  # with the price of any violation; inf if the solve did not converge
    cost: float  # with the price of the moves too
    feasible: bool

    @property
    def point(self) -> Point:
        return self.solution.outcome.point

    @property
    def free(self) -> np.ndarray:
        return np.isnan(self.held)

    def at(self, point: Point) -> Self:
        """This trial with another point of its problem, to start from."""
        outcome = self.solution.outcome._replace(point=point)
        return self._replace(solution=self.solution._replace(outcome=outcome))

    def beats(self, other: "Trial", margin: float = 0.0) -> bool:
        return (not self.feasible, self.cost + margin) < (not other.feasible, other.cost)


def best_of(*trials: Trial | None) -> Trial:
    """The first of the cheapest, a feasible one before any other."""
    return min((each for each in trials if each), key=lambda each: (not each.feasible, each.cost))


class Search:
    """A case's OPF and devices, and the best admissible trial so far."""

    def __init__(self, opf: Opf, devices: Devices) -> None:
        self.opf, self.run, self.options, self.devices = opf, opf.run, opf.run.options, devices
        self.none_held = np.full(len(devices), np.nan)
        self.move_price = self.options.move_price / opf.hard.price
        self.max_moves = len(devices) if self.options.max_moves is None else self.options.max_moves
        self.best: Trial | None = None

    @cached_property
    def regions(self) -> Regions:
        return Regions(self.opf.hard.structure, self.devices.variables(self.opf.hard.structure))

    def holding(self, held: np.ndarray) -> Opf:
        """The continuous OPF that is left when devices are held. It shares this one's structures."""
        return _Holding(self, held)

    def problem(self, held: np.ndarray, penalty: float = HARD) -> Problem:
        return self.devices.bounded(self._mild if penalty == MILD else self.opf.problem(penalty), held, held)

    @cached_property
    def _mild(self) -> Problem:
        elastic = self.opf.elastic
        cost, forced = elastic.cost.copy(), elastic.soft_price > SLACK_PRICE
        cost[elastic.structure.groups["slack"].variables] *= MILD
        return elastic.replace(cost=cost, soft_price=np.where(forced, MILD, 1.0) * elastic.soft_price)

    def noise(self, trial: Trial) -> float:
        """The difference in cost that the tolerance leaves undecided."""
        return self.options.tol * max(abs(trial.solution.outcome.measures.objective), 1e-3)

    def moves(self, settings: np.ndarray) -> int:
        return int(np.count_nonzero(self.devices.moved(settings)))

    def rounded(self, trial: Trial, which: np.ndarray | bool = True) -> np.ndarray:
        """What a trial holds, and the nearest steps of these of its free devices, parallel ones together."""
        free = trial.free & which
        return np.where(free, self.devices.nearest(self.devices.tied(trial.settings, free)), trial.held)

    def restart(self, problem: Problem, start: Trial, barrier: float | None = None) -> Point:
        """A trial's point as a start, with a barrier that fits how far it is from solving the problem."""
        source, kkt = self.opf.problem(start.solution.penalty).structure, self.run.kkt(problem)
        point = carried(start.point, source, problem.structure)
        if barrier is None:
            measures = kkt.evaluate(fitted(kkt, point, 1e-6))
            least = 10 * self.noise(start) / kkt.active
            barrier = min(max(LIFT * measures.total_violation / kkt.active, least), 1e-2)
        return fitted(kkt, lifted(point, barrier), barrier)

    def solve(self, problem: Problem, start: Trial, goal: Goal, barrier: float | None = None) -> Outcome:
        """Iterate from a trial nearby. An elastic problem may have far to go, so it is not hurried."""
        if "slack" not in problem.structure.groups:
            goal = goal._replace(pace=WARM_PACE, highest_price=HIGHEST_PRICE)
        return newton(self.run, problem, self.restart(problem, start, barrier), goal)

    def attempt(self, held: np.ndarray, start: Trial, penalty: float = HARD) -> Trial:
        """A quick solve from a trial nearby. On the hard problem, infeasible settings do not converge."""
        problem, tol = self.problem(held, penalty), self.options.tol
        if not penalty:
            outcome = self.solve(problem, start, Goal(tol, iterations=40, patience=8))
        elif penalty == start.solution.penalty:
            outcome = self.solve(problem, start, Goal(tol, iterations=80), 1e-2)
        else:  # multipliers from other prices would only hold it back
            point = copy_of(
                carried(start.point, self.opf.problem(start.solution.penalty).structure, problem.structure)
            )
            point.multiplier[:], point.bus[:, 2:] = 0, np.clip(point.bus[:, 2:], -10, 10)
            outcome = newton(self.run, problem, point, Goal(tol, iterations=120))
        return self.judge(held, Solution(outcome, penalty))

    def settle(self, held: np.ndarray, start: Trial) -> Trial:
        """The optimum for these settings, or a point of little violation from which a search can go on."""
        run = self.run
        with run.frame("settle"):
            trial = run.once("hard", lambda: self.attempt(held, start))
            if not trial.feasible:
                trial = run.once("mild", lambda: self.attempt(held, start, MILD))
            return self.offer(trial) if trial.solution.outcome.converged else self.decide(held)

    def decide(self, held: np.ndarray) -> Trial:
        """The optimum for these settings or their least violation, as a solve with fixed devices finds it."""
        stage, solution = self.run.stage, optimise(self.holding(held))
        self.run.stage = stage
        return self.judge(held, solution)

    def judge(self, held: np.ndarray, solution: Solution) -> Trial:
        """The trial that a solution of `problem(held)` amounts to."""
        point, kkt = solution.outcome.point, self.run.kkt(self.problem(held, solution.penalty))
        objective, s = kkt.evaluate(point).objective, kkt.structure
        objective = objective if solution.outcome.converged else math.inf
        own, settings = self.devices.variables(s), self.devices.settings(s, point)
        bounds = point.multiplier[2 * s.privates.start : 2 * s.privates.stop].reshape(-1, 2)[own]
        slope = kkt.values.gradient[own] + bounds[:, 0] - bounds[:, 1]
        cost = objective + self.move_price * self.moves(settings)
        return self.offer(Trial(held, settings, slope, solution, objective, cost, self.opf.solved(solution)))

    def admissible(self, trial: Trial) -> bool:
        """Whether every device is on a step, and no more than the cap have moved."""
        return not (trial.free & self.devices.stepped).any() and self.moves(trial.settings) <= self.max_moves

    def offer(self, trial: Trial) -> Trial:
        """Keep a trial if it is the best so far, for a run that is stopped early."""
        if trial.feasible and self.admissible(trial):
            self.best = best_of(self.best, trial)
        return trial


class _Holding(Opf):
    def __init__(self, search: Search, held: np.ndarray) -> None:
        super().__init__(search.run, search.opf.network)
        self._search, self._held = search, held

    @cached_property
    def hard(self) -> Problem:
        return self._search.problem(self._held)

    @cached_property
    def elastic(self) -> Problem:
        return self._search.problem(self._held, ELASTIC)
