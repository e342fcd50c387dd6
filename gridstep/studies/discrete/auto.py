"""The default strategy: relax, steer onto steps, and polish in proportion to what that could save."""

import math

import numpy as np

from gridstep.kernels.circuit import Point
from gridstep.studies.discrete.branching import branch_and_bound, is_small
from gridstep.studies.discrete.economy import retract, stayers
from gridstep.studies.discrete.polish import Budget, polish
from gridstep.studies.discrete.repair import onto_steps, repaired
from gridstep.studies.discrete.search import Search, Trial, best_of
from gridstep.studies.discrete.steering import steer

WIDE_GAP = 0.005  # rounding that costs more than this is not worth polishing
MOST_ITERATIONS = 1500  # of the polish by default, reached at a wide gap
FEWEST_ITERATIONS = 5  # a smaller budget would be far overrun by its one round
TAPS_SHARE = 0.7  # of the budget, for the transformers alone
SPARE_ITERATIONS = 100  # where so many take no noticeable time, plain rounding gets a turn too
BUS_ITERATIONS = 1e5  # so much work is spent whatever the gap


def auto(search: Search, relaxed: Trial, warm: Point | None) -> Trial:
    """The best settings found, from the relaxation, the case's own settings and those of a warm start."""
    run, budget = search.run, _polish_budget(search, relaxed)
    with run.frame("auto"):
        best, spent = run.once("selected", lambda: _selected(search, relaxed, warm, budget))
        if search.devices.can_stay.all() and (search.moves(search.offer(best).settings) or not best.feasible):
            run.stage = "stage2"
            own = search.offer(run.once("own", lambda: search.decide(search.devices.prior)))
            best = own if own.feasible and own.beats(best, -search.noise(own) / 2) else best
        run.stage = "polish"
        if is_small(search):
            asked = search.options.polish_iterations if best.feasible else None
            iterations = 10 * _work(relaxed) + budget(best) if asked is None else asked
            best = run.once("branched", lambda: branch_and_bound(search, relaxed, best, iterations))
        elif best.feasible:
            best, _ = run.once("polished", lambda: polish(search, best, budget, spent))
        return retract(search, search.offer(best), int(_work(relaxed) / 20))


def _polish_budget(search: Search, relaxed: Trial) -> Budget:
    """The iterations that may have been spent when the polish has reached a trial."""

    def by_gap(trial: Trial) -> float:
        width = min(max(_gap(trial, relaxed), 0) / WIDE_GAP, 1)
        wanted = max(MOST_ITERATIONS * width**4, _work(relaxed))
        return wanted if wanted >= FEWEST_ITERATIONS else 0

    asked = search.options.polish_iterations
    return by_gap if asked is None else lambda _: asked


def _work(trial: Trial) -> float:
    """The iterations that take no noticeable time on this grid."""
    return min(BUS_ITERATIONS / len(trial.point.bus), MOST_ITERATIONS)


def _gap(trial: Trial, relaxed: Trial) -> float:
    bound = relaxed.objective if relaxed.feasible else relaxed.solution.outcome.measures.objective
    return (trial.objective - bound) / max(abs(bound), 1e-3) if trial.feasible else math.inf


def _with_few_moves(search: Search, relaxed: Trial) -> Trial:
    """The relaxation of the devices that a price or a cap leaves free to move."""
    if not search.move_price and search.max_moves >= len(search.devices):
        return relaxed
    with search.run.frame("few"):
        return search.settle(search.run.once("held", lambda: stayers(search, relaxed)), relaxed)


def _earlier(search: Search, warm: Point) -> np.ndarray | None:
    """The settings of a warm start, if they are an answer here too."""
    devices = search.devices
    settings = devices.settings(search.opf.hard.structure, warm)
    held = np.where(devices.stepped | devices.moved(settings), devices.nearest(settings), devices.prior)
    on_steps = not (np.abs(held - settings) > devices.unmoved).any()
    return held if on_steps and search.moves(settings) <= search.max_moves else None


def _selected(search: Search, relaxed: Trial, warm: Point | None, budget: Budget) -> tuple[Trial, int]:
    """A first answer, and the iterations of polish that have gone into it."""
    run = search.run
    with run.frame("select"):
        run.stage = "selection"
        chosen = run.once("chosen", lambda: _with_few_moves(search, relaxed))
        near = chosen if is_small(search) else run.once("near", lambda: steer(search, chosen, chosen.free))
        run.stage = "stage2"
        best = search.offer(run.once("steered", lambda: search.attempt(search.rounded(near), near)))
        if near is not chosen and _work(relaxed) > SPARE_ITERATIONS:
            plain = run.once("rounded", lambda: search.attempt(search.rounded(chosen), chosen))
            best = best_of(best, search.offer(plain))
        if warm is not None and (earlier := _earlier(search, warm)) is not None:
            best = best_of(run.once("earlier", lambda: search.attempt(earlier, relaxed)), best)
            if best.feasible:
                return best, 0
        if is_small(search) or (best.feasible and (_gap(best, chosen) < WIDE_GAP or not budget(best))):
            return best, 0
        other, spent = _coarse(search, chosen, near, budget)
        return best_of(best, other), spent


def _coarse(search: Search, relaxed: Trial, near: Trial, budget: Budget) -> tuple[Trial, int]:
    """Put the transformers on their steps while the shunts are still free to help them, and then the shunts.

    If most transformers want less than a step, they start from their priors, which agree around loops.
    `near` has all devices steered at once, which is the same thing where they are of one kind.
    """
    run, devices = search.run, search.devices
    taps = relaxed.free & devices.stepped & ~devices.is_shunt
    wanted = np.abs(relaxed.settings - devices.prior) / devices.step(devices.prior)
    shunts = relaxed.free & devices.stepped & devices.is_shunt
    with run.frame("coarse"):
        if not taps.any():
            return repaired(search, near), 0
        start = None
        if np.mean(wanted[taps] < 1) > 0.8 and budget(relaxed):
            prior = np.where(taps, devices.prior, relaxed.held)
            start = run.once("prior", lambda: search.settle(prior, relaxed))
        if start is None or not start.feasible:
            near = run.once("near", lambda: steer(search, relaxed, taps)) if shunts.any() else near
            start = run.once("taps", lambda: repaired(search, near))
        run.stage, share = "polish", TAPS_SHARE * start.feasible * (start.free & devices.stepped).any()
        trial, spent = run.once("polished", lambda: polish(search, start, lambda each: share * budget(each)))
        return onto_steps(search, trial, devices.is_shunt), spent
