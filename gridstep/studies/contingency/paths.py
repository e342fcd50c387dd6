"""From the base point to the least violation after one outage: in one shot, and along homotopy paths."""

import math
from collections.abc import Callable
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from gridstep.engine.homotopy import walk
from gridstep.engine.newton import Goal, newton
from gridstep.engine.problem import Problem
from gridstep.engine.run import Run
from gridstep.engine.start import fitted
from gridstep.engine.team import Team
from gridstep.engine.workspace import Workspace
from gridstep.kernels.circuit import Point
from gridstep.model.contingency import Outage
from gridstep.model.options import Options
from gridstep.studies.contingency.aftermath import Aftermath
from gridstep.studies.contingency.base import BaseCase
from gridstep.studies.contingency.check import Checked, check_state
from gridstep.studies.contingency.participation import Commons
from gridstep.studies.contingency.problem import SCHEMES, Model, State
from gridstep.studies.contingency.rules import Rules

# These are in costs of one violation at the threshold.
ACCURACY = 0.01  # the duality gap to which a minimum is found
GLANCE_GAP = 10.0  # the gap at which a glance stays: enough to keep it clear of the limits
ON_THE_WAY, HIGH = 3e-2, 3.0  # barriers: along a path, and for a last try

# These are shares of the threshold: a mismatch that is left is added to its bus's violation.
GLANCE_MISMATCH, MISMATCH = 0.1, 1e-3

STRAYS = 20  # an outage drives a handful of rows to their limits, whatever the size of the grid
AT_A_STOP = Goal(0.3, ON_THE_WAY, iterations=12, strays=STRAYS, damping=30.0)
AT_THE_END = AT_A_STOP._replace(tol=1e-2)
CLEARLY_LESS = 1 - 1e-4


class Found(NamedTuple):
    """A minimum that passed the independent check."""

    cost: float
    path: str
    state: State
    checked: Checked


class Search(NamedTuple):
    aftermath: Aftermath
    best: Found | None
    one_shot: Found | None
    iterations: int


class OutageSolver:
    """One thread's model of a base case, and its starting points."""

    def __init__(
        self, base: BaseCase, rules: Rules, options: Options, *observers: Callable[..., None]
    ) -> None:
        self.base, self.rules, self.tol = base, rules, options.tol
        self.run = Run(Options(linear_solver=options.linear_solver, tol=options.tol), Team(1), Workspace())
        self.run.observers += observers
        weights = rules.weights(len(base.case.bus))
        self.model = model = Model(base, weights, self.run.workspace)
        self.negligible = float(min(weights.min(), 1e30)) * rules.threshold_mva**2
        self._unit = self.negligible / model.intact.price
        threshold_pu, rows = rules.threshold_mva / base.case.base_mva, max(model.intact.active_rows.sum(), 1)
        low = min(GLANCE_GAP / rows, ON_THE_WAY)
        self._glance = AT_A_STOP._replace(tol=GLANCE_MISMATCH * threshold_pu, barrier=low, iterations=6)
        self._descent = Goal(max(MISMATCH * threshold_pu, self.tol), iterations=50, strays=STRAYS)
        # The cost can vanish, so its accuracy must be absolute. A constant makes the engine's gap so.
        model.intact = model.intact.replace(constant_cost=ACCURACY * self._unit / self._descent.tol)
        self._starts = self._centred()

    @cached_property
    def commons(self) -> Commons | None:
        return Commons(self.base) if self.rules.participation == "commons" else None

    def solve(self, outage: Outage) -> Search:
        self.run.history.clear()
        aftermath, asked = Aftermath(self.base, outage, self.commons), self.rules.path
        final, one_shot = self.model.after(aftermath), None
        if asked in SCHEMES:
            best = self._along(aftermath, final, asked, math.inf)
        else:
            best = one_shot = self._one_shot(aftermath, final)
        if asked == "best" and (best is None or self._shows_violation(aftermath, best)):
            for scheme in self._distinct_schemes(aftermath):
                best = self._along(aftermath, final, scheme, best.cost if best else math.inf) or best
            best = best or self._descend(aftermath, final, self._start(final, HIGH), "one-shot")
        return Search(aftermath, best, one_shot, self.run.iterations)

    def _one_shot(self, aftermath: Aftermath, final: Problem) -> Found | None:
        """First a glance: no cost is below zero, so a verified state of negligible cost will do."""
        glance = newton(self.run, final, self._starts[self._glance.barrier], self._scaled(self._glance))
        state = self._state(aftermath, final, glance.point)
        negligible = self.model.cost(state.violation_mva * aftermath.live) <= self.negligible
        if negligible and (found := self._verified(aftermath, state, "one-shot")):
            return found
        start = glance.point if math.isfinite(glance.measures.violation) else self._start(final, ON_THE_WAY)
        return self._descend(aftermath, final, start, "one-shot")

    def _along(self, aftermath: Aftermath, final: Problem, scheme: str, to_beat: float) -> Found | None:
        """The minimum at the end of a path. One that arrives no lower than `to_beat` is left there."""
        path, steps = partial(self.model.between, aftermath, final, scheme), self.rules.path_steps
        start = self._starts[ON_THE_WAY]
        if steps is None:
            outcome = walk(self.run, path, start, self._scaled(AT_A_STOP), stride=0.5)
        else:
            goal = self._scaled(AT_THE_END)
            outcome = walk(self.run, path, start, goal, stride=1 / steps, adaptive=False)
        if not math.isfinite(outcome.measures.violation):
            return None
        if not outcome.converged or outcome.measures.violation > AT_THE_END.tol:
            outcome = newton(self.run, final, outcome.point, self._scaled(AT_THE_END))
        arrival = (outcome.measures.objective - final.constant_cost) * final.price
        if not arrival + self.model.cost(aftermath.lost_mva) < CLEARLY_LESS * to_beat:
            return None
        name = scheme if (aftermath.branch_on != self.base.branch_on).any() else "ramp"
        found = self._descend(aftermath, final, outcome.point, name)
        return found if found and found.cost < CLEARLY_LESS * to_beat else None

    def _descend(self, aftermath: Aftermath, final: Problem, point: Point, path: str) -> Found | None:
        """Bring the barrier down. If that stalls, or ends just outside the tolerance, solve on."""
        for _ in range(3):
            if (outcome := newton(self.run, final, point, self._descent)).converged:
                break
            final, point = _flattened(final, outcome.point)
        else:
            return None
        if found := self._verified(aftermath, self._state(aftermath, final, outcome.point), path):
            return found
        point = newton(self.run, final, outcome.point, Goal(self.tol / 30, iterations=20)).point
        return self._verified(aftermath, self._state(aftermath, final, point), path)

    def _state(self, aftermath: Aftermath, final: Problem, point: Point) -> State:
        return self.model.state(aftermath, self.run.kkt(final), point)

    def _verified(self, aftermath: Aftermath, state: State, path: str) -> Found | None:
        checked = check_state(aftermath, state)
        if checked.max_violation_pu > self.tol:
            return None
        return Found(self.model.cost(state.violation_mva), path, state, checked)

    def _shows_violation(self, aftermath: Aftermath, found: Found) -> bool:
        """At a live bus, that is: no path brings back the load of a dead one."""
        return bool(np.abs(found.state.violation_mva * aftermath.live).max() > self.rules.threshold_mva)

    def _distinct_schemes(self, aftermath: Aftermath) -> list[str]:
        """The schemes differ only where a branch that opens has a conductance."""
        opened = aftermath.branch_on != self.base.branch_on
        return list(SCHEMES) if self.base.case.branch.r_pu[opened].any() else ["uniform"]

    def _scaled(self, goal: Goal) -> Goal:
        return goal._replace(barrier=goal.barrier * self._unit)

    def _start(self, problem: Problem, barrier: float) -> Point:
        return fitted(self.run.kkt(problem), self._starts[barrier], barrier * self._unit)

    def _centred(self) -> dict[float, Point]:
        """The base point, moved onto the central path of the intact problem, at a ladder of barriers."""
        problem, low, starts = self.model.intact, self._glance.barrier, {}
        point = fitted(self.run.kkt(problem), self.model.base_point(), HIGH * self._unit)
        for barrier in HIGH, 0.3, ON_THE_WAY, (ON_THE_WAY * low) ** 0.5, low:
            outcome = newton(self.run, problem, point, self._scaled(Goal(1e-5, barrier, iterations=12)))
            starts[barrier] = point = outcome.point if math.isfinite(outcome.measures.violation) else point
        return starts


def _flattened(problem: Problem, point: Point, by: float = 100.0) -> tuple[Problem, Point]:
    """The same with a smaller objective: a limit's weight is capped, and a stiff bus can outweigh it."""
    bus = point.bus / [1, 1, by, by]
    flat = problem.replace(
        cost=problem.cost / by, constant_cost=problem.constant_cost / by, price=problem.price * by
    )
    return flat, point._replace(bus=bus, multiplier=point.multiplier / by)
