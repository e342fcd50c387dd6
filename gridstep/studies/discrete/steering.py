"""Selection by a growing pull toward the nearest steps, so that neighbours choose theirs together."""

import numpy as np

from gridstep.engine.newton import Goal
from gridstep.studies.continuous import Solution
from gridstep.studies.discrete.search import Search, Trial

PULLS = 0.01 * 5.0 ** np.arange(6)  # the cost of standing a whole step from the target
LEAN = 0.3  # of a step: how far a ratio leans to its prior setting, where loops are known to agree


def steer(search: Search, relaxed: Trial, which: np.ndarray) -> Trial:
    """A start at which these free devices are near steps, and held there. It is not solved for them."""
    run, devices = search.run, search.devices
    which = which & relaxed.free & devices.stepped
    problem = search.problem(relaxed.held, relaxed.solution.penalty)
    with run.frame("steer", trial=relaxed, pulls=0) as at:
        while at.pulls < len(PULLS):
            target = _targets(search, at.trial, which)
            weight = which * PULLS[at.pulls] / devices.step(target) ** 2
            goal = Goal(1e-3, iterations=25)
            outcome = search.solve(devices.pulled(problem, target, weight), at.trial, goal, 1e-4)
            if np.isfinite(outcome.measures.violation):
                at.trial = at.trial._replace(
                    solution=Solution(outcome, relaxed.solution.penalty),
                    settings=devices.settings(problem.structure, outcome.point),
                )
            at.pulls += 1
        return at.trial._replace(held=np.where(which, _targets(search, at.trial, which), relaxed.held))


def _targets(search: Search, trial: Trial, which: np.ndarray) -> np.ndarray:
    devices = search.devices
    settings = devices.tied(trial.settings, which)
    reach = LEAN * devices.step(settings) * devices.is_ratio
    leaning = settings + np.clip(devices.tied(devices.prior, which) - settings, -reach, reach)
    return np.where(which, devices.nearest(leaning), settings)
