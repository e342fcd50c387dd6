"""The default strategy: relax, round, and spend on better steps in proportion to what they could save."""

import math

import numpy as np

from gridstep.kernels.circuit import Point
from gridstep.studies.discrete.branching import branch_and_bound, is_small
from gridstep.studies.discrete.economy import retract, stayers
from gridstep.studies.discrete.polish import Budget, polish
from gridstep.studies.discrete.search import Search, Trial, best_of
from gridstep.studies.discrete.steering import steer

WIDE_GAP = 0.005  # rounding that costs more than this is not worth polishing
MOST_ITERATIONS = 1500  # of the polish by default, and of a repair
BUS_ITERATIONS = 1e5  # so much work is spent whatever the gap


def auto(search: Search, relaxed: Trial, warm: Point | None) -> Trial:
    """The best settings found, from the relaxation, the case's own settings and those of a warm start."""
    run, devices, budget = search.run, search.devices, polish_budget(search, relaxed)
    with run.frame("auto"):
        run.stage = "selection"
        chosen = run.once("chosen", lambda: _with_few_moves(search, relaxed))
        run.stage = "stage2"
        best = search.offer(run.once("rounded", lambda: search.attempt(search.rounded(chosen), chosen)))
        if warm is not None and (earlier := _earlier(search, warm)) is not None:
            best = best_of(search.offer(run.once("earlier", lambda: search.attempt(earlier, relaxed))), best)
        spent = 0
        if not best.feasible or (_gap(best, chosen) > WIDE_GAP and warm is None and budget(best)):
            other, spent = run.once("coarse", lambda: _coarse(search, chosen, budget))
            best = best_of(best, search.offer(other))
        if devices.can_stay.all():
            run.stage = "stage2"
            own = search.offer(run.once("own", lambda: _own(search, best)))
            best = own if own.beats(best, -search.noise(own) / 2) else best
        run.stage = "polish"
        if is_small(search):
            iterations = (
                3 * MOST_ITERATIONS
                if search.options.polish_iterations is None or not best.feasible
                else budget(best)
            )
            best = run.once("branched", lambda: branch_and_bound(search, relaxed, best, iterations))
        else:
            best, _ = run.once("polished", lambda: polish(search, best, budget, spent))
        return retract(search, search.offer(best), max(int(budget(best)) // 50, 1))


def polish_budget(search: Search, relaxed: Trial) -> Budget:
    """The iterations that may have been spent when the polish has reached a trial. A repair is not polish."""
    asked, least = search.options.polish_iterations, BUS_ITERATIONS / len(relaxed.point.bus)

    def budget(trial: Trial) -> float:
        if not trial.feasible:
            return MOST_ITERATIONS + (asked or 0)
        wanted = max(MOST_ITERATIONS * (max(_gap(trial, relaxed), 0) / WIDE_GAP) ** 2, least)
        return min(wanted, MOST_ITERATIONS) if asked is None else asked

    return budget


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


def _own(search: Search, start: Trial) -> Trial:
    """The optimum with no moves."""
    return search.settle(search.devices.prior, start if start.feasible else None)


def _coarse(search: Search, relaxed: Trial, budget: Budget) -> tuple[Trial, int]:
    """Put the transformers on their steps while the shunts are still free to help them, and then the shunts.

    If most transformers want less than a step, they start from their prior settings, which agree around loops.
    """
    run, devices = search.run, search.devices
    taps = relaxed.free & devices.stepped & ~devices.is_shunt
    wanted = np.abs(relaxed.settings - devices.prior) / devices.step(devices.prior)
    with run.frame("coarse"):
        trial = None
        if taps.any() and np.mean(wanted[taps] < 1) > 0.8:
            run.stage = "stage2"
            trial = run.once(
                "prior", lambda: search.settle(np.where(taps, devices.prior, relaxed.held), relaxed)
            )
        if trial is None or not trial.feasible:
            trial = best_of(trial, run.once("taps", lambda: steered(search, relaxed, taps)))
        run.stage, start = "polish", trial
        trial, spent = run.once("polished", lambda: polish(search, start, lambda each: 0.7 * budget(each)))
        if (trial.free & devices.stepped).any():
            run.stage, start = "stage2", trial
            trial = run.once("rounded", lambda: search.attempt(search.rounded(start), start))
            if not trial.feasible:
                trial = steered(search, start, devices.stepped)
        return trial, spent


def steered(search: Search, relaxed: Trial, which: np.ndarray) -> Trial:
    """The optimum, or the least violation, once these devices have been steered onto steps."""
    run = search.run
    if not (which & relaxed.free).any():
        return relaxed
    with run.frame("steered"):
        run.stage = "selection"
        start = run.once("start", lambda: steer(search, relaxed, which))
        run.stage = "stage2"
        return search.settle(start.held, start)


def repaired(search: Search, relaxed: Trial) -> Trial:
    """Feasible settings, if steering and then moves that lower the violation can find them, and no better."""
    run, devices = search.run, search.devices
    with run.frame("repaired"):
        trial = run.once("taps", lambda: _repaired(search, relaxed, ~devices.is_shunt))
        return _repaired(search, trial, devices.is_shunt)


def _repaired(search: Search, relaxed: Trial, which: np.ndarray) -> Trial:
    run = search.run
    with run.frame("repair"):
        trial = run.once("steered", lambda: steered(search, relaxed, which & search.devices.stepped))
        run.stage = "selection"
        return polish(search, trial, lambda each: 0 if each.feasible else MOST_ITERATIONS)[0]
