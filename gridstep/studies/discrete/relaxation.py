"""Stage I: the OPF with every device continuous."""

import numpy as np

from gridstep.engine.homotopy import walk
from gridstep.engine.imb import imb, imb_problem
from gridstep.engine.newton import Goal, newton
from gridstep.engine.problem import Problem
from gridstep.engine.start import quiet_start
from gridstep.engine.transfer import lifted
from gridstep.kernels.circuit import Point
from gridstep.studies.continuous import Solution, directly, is_near, optimise
from gridstep.studies.discrete.search import ELASTIC, Search, Trial

ON_THE_WAY = Goal(1e-2, barrier=1e-3, iterations=12)
WARM_PENALTY = 1e3  # the warm variant's k_adj, at which no device leaves its setting
CALMING = 0.1  # a k_adj that is kept to the end, to make a stubborn relaxation more convex


def relax(search: Search, warm: Point | None) -> Trial:
    """The relaxed optimum by the shortest way, or else a point near it, which is then not marked feasible."""
    run, hard, free = search.run, search.opf.hard, search.none_held
    if search.options.method == "imb":
        return stage_one(search, warm)
    goal = Goal(search.options.tol, iterations=60, patience=15)
    with run.frame("relax"):
        run.stage = "relaxation"
        outcome = run.once("direct", lambda: directly(run, hard, warm or quiet_start(run, hard), goal))
        if outcome.converged or is_near(outcome):
            return search.judge(free, Solution(outcome))
        calm = _penalised(search, hard, search.devices.prior, CALMING)
        outcome = run.once("calm", lambda: newton(run, calm, quiet_start(run, calm), goal))
        if outcome.converged:
            return search.judge(free, Solution(outcome._replace(converged=False)))
        return search.judge(free, optimise(search.opf))


def stage_one(search: Search, warm: Point | None) -> Trial:
    """The paper's Stage I. Each setting is a base value plus an adjustment, whose penalty fades with nu."""
    run, devices = search.run, search.devices

    def from_idle(nu: float) -> Problem:  # the base moves from the neutral setting, 0, to the prior one
        problem = imb_problem(search.opf.elastic, nu)
        return _penalised(search, problem, (1 - nu) * devices.prior, nu * search.options.k_adj)

    with run.frame("stage_one"):
        run.stage = "relaxation"
        if warm is not None and (solution := run.once("warm", lambda: _from_known(search, warm))):
            return search.judge(search.none_held, solution)
        solution = Solution(run.once("imb", lambda: imb(run, from_idle)), ELASTIC)
        return search.judge(
            search.none_held, solution if search.opf.solved(solution) else optimise(search.opf)
        )


def _from_known(search: Search, warm: Point) -> Solution | None:
    """The warm variant: the real grid all along, and a penalty that at first holds the known settings."""
    run, hard = search.run, search.opf.hard
    base = search.devices.settings(hard.structure, warm)

    def path(nu: float) -> Problem:
        return _penalised(search, hard, base, WARM_PENALTY * nu**4)  # a linear fade would all happen near 0

    with run.frame("known"):
        near = run.once("near", lambda: walk(run, path, lifted(warm, ON_THE_WAY.barrier), ON_THE_WAY))
        outcome = newton(run, hard, near.point, Goal(search.options.tol, patience=30))
        return Solution(outcome) if outcome.converged else None


def _penalised(search: Search, problem: Problem, base: np.ndarray, k_adj: float) -> Problem:
    """With k_adj times the square of each adjustment, taken as a share of its device's range."""
    devices = search.devices
    return devices.pulled(problem, base, k_adj / np.maximum(devices.upper - devices.lower, 1e-3) ** 2)
