"""Capitanescu and Wehenkel's heuristic: move devices by the merit that sensitivities predict."""

import math

import numpy as np

from gridstep.studies.discrete.search import HARD, Search, Trial
from gridstep.studies.discrete.sensitivity import Responses, responses

MOST_ROUNDS = 100
FEWEST = 4  # devices that the progressive variant sets at a time


def heuristic(search: Search, relaxed: Trial) -> Trial:
    """Put every device on a step, and then move them a step at a time for as long as that helps."""
    run, devices = search.run, search.devices
    with run.frame("heuristic"):
        if search.options.start_from == "present":
            run.stage, prior = "stage2", np.where(devices.stepped, devices.prior, np.nan)
            trial = run.once("first", lambda: search.settle(prior, relaxed))
        else:
            trial = run.once("first", lambda: _discretise(search, relaxed))
        run.stage = "polish"
        return _descend(search, trial)


def _discretise(search: Search, relaxed: Trial) -> Trial:
    """Each device's better neighbouring step: all at once, or the best third at a time."""
    run = search.run
    with run.frame("discretise", trial=relaxed) as at:
        while (which := at.trial.free & search.devices.stepped).any():
            run.stage = "selection"
            target, merit = _choose(search, at.trial, which, math.inf)
            count = int(np.count_nonzero(which))
            count = max(count // 3, FEWEST) if search.options.strategy == "progressive" else count
            at.trial = search.settle(_taking(search, at.trial, target, merit, count), at.trial)
        return at.trial


def _descend(search: Search, trial: Trial) -> Trial:
    """Make the moves whose merit passes the threshold. If they fail together, try the better half."""
    run, budget, stepped = search.run, search.options.polish_iterations, search.devices.stepped
    with run.frame(
        "descend", trial=trial, most=len(stepped), barred=~stepped, rounds=0, began=run.iterations, spent=0
    ) as at:
        while at.rounds < MOST_ROUNDS and search.offer(at.trial).solution.outcome.converged:
            if budget is not None and at.spent >= budget and at.trial.feasible:
                break
            threshold = -search.options.merit_threshold * abs(at.trial.objective)
            target, merit = _choose(search, at.trial, ~at.barred, threshold)
            if not (count := min(int(np.count_nonzero(merit < threshold)), at.most)):
                break
            held = _taking(search, at.trial, target, merit, count)
            moved = search.attempt(held, at.trial, HARD if at.trial.feasible else at.trial.solution.penalty)
            if moved.beats(at.trial, search.noise(at.trial)):
                at.trial, at.most = moved, 2 * count
            elif count > 1:
                at.most = count // 2
            else:
                at.barred = at.barred | (stepped & (held != at.trial.held))
            at.rounds, at.spent = at.rounds + 1, run.iterations - at.began
        return at.trial


def _taking(search: Search, trial: Trial, target: np.ndarray, merit: np.ndarray, count: int) -> np.ndarray:
    """What is held once so many of the best moves are made, with those of the transformers beside them."""
    unit, best = search.devices.unit, np.argsort(merit, kind="stable")[:count]
    return np.where(np.isin(unit, unit[best]) & np.isfinite(merit), target, trial.held)


def _choose(
    search: Search, trial: Trial, which: np.ndarray, threshold: float
) -> tuple[np.ndarray, np.ndarray]:
    """The better of each device's two neighbouring steps, and its merit; inf if it has no move to make."""
    devices, found = search.devices, responses(search, trial, which)
    at = devices.tied(trial.settings, which & trial.free)
    steps = np.where(which, [devices.below(at), devices.above(at)], at)
    change = steps - at
    # Inside a relaxed optimum the slopes vanish, and the nearer step should win.
    cost = trial.slope * change + trial.free * search.noise(trial) * np.abs(change) / devices.step(at)
    cost[:, ~which] = 0
    barred = np.where(~which | (~trial.free & (change == 0)), np.inf, 0)
    merits = _merits(search, found, change, cost) + barred
    if search.options.strategy == "sequential":
        merits = _in_turn(search, found, change, cost + barred, merits, threshold)
    side = merits.argmin(axis=0), np.arange(len(devices))
    return steps[side], merits[side]


def _merits(search: Search, found: Responses, change: np.ndarray, cost: np.ndarray) -> np.ndarray:
    """By direction and device: the change in the objective, plus the weighted violation that is added."""
    weight, by_unit = search.options.merit_weight, search.devices.by_unit
    return np.array([by_unit(cost[side] + weight * found.violation(change[side])) for side in range(2)])


def _in_turn(
    search: Search,
    found: Responses,
    change: np.ndarray,
    cost: np.ndarray,
    merits: np.ndarray,
    threshold: float,
) -> np.ndarray:
    """The merits when the best moves go first and use up the limits' room. Moves far apart go together."""
    final, found = merits.copy(), found._replace(h=found.h.copy())
    barred, waiting = np.where(np.isinf(cost), np.inf, 0), np.ones(merits.shape[1], bool)
    while len(ranked := np.flatnonzero(waiting & (merits.min(axis=0) < threshold))):
        best = search.regions.apart(ranked[np.argsort(merits.min(axis=0)[ranked], kind="stable")], 2)
        going = waiting & np.isin(search.devices.unit, search.devices.unit[best])
        made = going * np.choose(merits.argmin(axis=0), change)
        found.h[:] += np.bincount(found.row, found.slope * made[found.device], len(found.h))
        waiting &= ~going
        merits = _merits(search, found, change, np.where(np.isinf(cost), 0, cost)) + barred
        final[:, waiting] = merits[:, waiting]
    return final
