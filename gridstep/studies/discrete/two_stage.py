"""Selection and Stage II of McNamara, Pandey, Agarwal and Pileggi's two-stage homotopy."""

import numpy as np

from gridstep.engine.homotopy import walk
from gridstep.engine.newton import Goal, newton
from gridstep.engine.problem import Problem
from gridstep.engine.start import fitted
from gridstep.kernels.circuit import Point
from gridstep.studies.continuous import Solution
from gridstep.studies.discrete.relaxation import ON_THE_WAY
from gridstep.studies.discrete.repair import onto_steps
from gridstep.studies.discrete.search import HARD, Search, Trial, best_of
from gridstep.studies.discrete.sensitivity import responses

SCREEN = 1e-3  # pu by which a voltage may be predicted to pass its limit


def two_stage(search: Search, relaxed: Trial) -> Trial:
    """Select, and walk to the selection. Where that is infeasible, the paper ends, and we select again."""
    run, is_shunt = search.run, search.devices.is_shunt
    with run.frame("two_stage"):
        run.stage = "selection"
        held = run.once("held", lambda: select(search, relaxed))
        trial = run.once("trial", lambda: stage_two(search, held, relaxed))
        if search.offer(trial).feasible:  # the screen is only a prediction, and its caution can be dear
            nearest = search.rounded(relaxed)
            screened = not np.array_equal(held, nearest, equal_nan=True)
            return best_of(trial, stage_two(search, nearest, relaxed)) if screened else trial
        trial = run.once("taps", lambda: onto_steps(search, relaxed, ~is_shunt, round_first=False))
        return onto_steps(search, trial, is_shunt)


def select(search: Search, relaxed: Trial) -> np.ndarray:
    """The nearest steps; the second nearest where that is predicted to keep the voltages in their limits."""
    devices, which = search.devices, relaxed.free & search.devices.stepped
    nearest, settings = search.rounded(relaxed), devices.tied(relaxed.settings, which)
    second = np.where(
        which, np.where(settings > nearest, devices.above(nearest), devices.below(nearest)), nearest
    )
    found = responses(search, relaxed, which)
    voltages = found.only(found.row < 2 * len(relaxed.point.bus))
    first_harm, second_harm = (
        devices.by_unit(voltages.violation(each - settings)) for each in (nearest, second)
    )
    return np.where((first_harm > SCREEN) & (second_harm < first_harm), second, nearest)


def stage_two(search: Search, held: np.ndarray, relaxed: Trial) -> Trial:
    """Inject the residual R that the new settings leave in the KKT conditions, and walk F = nu R to 0."""
    run, problem = search.run, search.problem(held)
    start = search.restart(search.problem(relaxed.held), relaxed, ON_THE_WAY.barrier)
    kkt = run.kkt(problem)
    start = fitted(kkt, start, ON_THE_WAY.barrier)
    kkt.evaluate(start)
    values, on = kkt.values, start.multiplier > 0
    residual = Point(
        values.residual.copy(), values.gradient.copy(), on * (values.row + start.slack), np.zeros(0)
    )

    def path(nu: float) -> Problem:
        return problem.replace(injected=Point(*(nu * part for part in residual))) if nu else problem

    with run.frame("stage_two"):
        run.stage = "stage2"
        outcome = run.once("walked", lambda: walk(run, path, start, ON_THE_WAY, stride=0.5))
        if outcome.converged:
            outcome = newton(run, problem, outcome.point, Goal(search.options.tol, patience=15))
        return search.judge(held, Solution(outcome, HARD))
