"""Branch and bound, for grids with so few settings that the best can be found."""

import math
from typing import NamedTuple

import numpy as np

from gridstep.engine.newton import Goal
from gridstep.studies.continuous import Solution
from gridstep.studies.discrete.search import ELASTIC, Search, Trial, best_of

MOST_SETTINGS = 1e5


class Box(NamedTuple):
    """Bounds on the settings, and what is known before it is solved."""

    lower: np.ndarray
    upper: np.ndarray
    paid: np.ndarray  # the devices that count as moved, wherever they end
    parent: Trial
    bound: float


def is_small(search: Search) -> bool:
    return np.log(np.maximum(search.devices.count, 2)).sum() <= math.log(MOST_SETTINGS)


def branch_and_bound(search: Search, relaxed: Trial, best: Trial, iterations: float) -> Trial:
    """The best settings, as far as local optima of the relaxations are bounds and the iterations last."""
    run, devices = search.run, search.devices
    root = Box(devices.lower, devices.upper, ~devices.can_stay, relaxed, relaxed.objective)
    with run.frame(
        "branch", boxes=_split(search, root, relaxed), best=best, began=run.iterations, spent=0
    ) as at:
        while at.boxes and at.spent < iterations:
            box, children, leaf = at.boxes[-1], list[Box](), None
            if _may_win(search, box, box.bound, search.offer(at.best)):
                children, leaf = _explore(search, box, at.best)
            at.boxes, at.best = at.boxes[:-1] + children, best_of(at.best, leaf)
            at.spent = run.iterations - at.began
        return at.best


def _may_win(search: Search, box: Box, objective: float, best: Trial) -> bool:
    moves = int(np.count_nonzero(box.paid))
    cheaper = objective + search.move_price * moves < best.cost - search.noise(best) / 2
    return moves <= search.max_moves and (cheaper or not best.feasible)


def _explore(search: Search, box: Box, best: Trial) -> tuple[list[Box], Trial | None]:
    """The boxes into which a box divides, and its trial if that is admissible."""
    run, held = search.run, np.where(box.lower == box.upper, box.lower, np.nan)

    def solve(penalty: float) -> Trial:
        problem = search.devices.bounded(search.opf.problem(penalty), box.lower, box.upper)
        goal = Goal(search.options.tol, iterations=60, patience=20 if penalty else 6)
        return search.judge(held, Solution(search.solve(problem, box.parent, goal, 1e-3), penalty))

    with run.frame("explore"):
        trial = run.once("hard", lambda: solve(0.0))
        trial = trial if trial.feasible else solve(ELASTIC)
    if not trial.solution.outcome.converged:  # nothing is known of it, so nothing is ruled out
        return _split(search, box, box.parent), None
    leaf = trial if search.admissible(trial) else None
    if not trial.feasible or not _may_win(search, box, trial.objective, best):
        return [], leaf
    return _split(search, box._replace(parent=trial, bound=trial.objective), trial), leaf


def _split(search: Search, box: Box, trial: Trial) -> list[Box]:
    """Smaller boxes that hold all of a box's settings between them, the most promising last."""
    devices, at = search.devices, np.clip(trial.settings, box.lower, box.upper)
    nearest, open_ = devices.nearest(at), devices.stepped & (box.lower < box.upper)
    off = np.where(open_, np.abs(at - nearest) / devices.step(at), -1)

    def part(k: int, lower: float, upper: float, paid: bool = False) -> Box:
        own = np.arange(len(at)) == k
        paid = paid or not lower <= devices.prior[k] <= upper
        low, high = np.where(own, lower, box.lower), np.where(own, upper, box.upper)
        return box._replace(paid=box.paid | (own & paid), lower=low, upper=high)

    if open_.any():
        k = int(off.argmax())
        down, up = devices.below(nearest)[k], devices.above(nearest)[k]
        sides = [part(k, box.lower[k], down)] * bool(box.lower[k] < nearest[k])
        sides += [part(k, up, box.upper[k])] * bool(nearest[k] < box.upper[k])
        return [*sides[:: 1 if at[k] > nearest[k] else -1], part(k, nearest[k], nearest[k])]
    unpaid = np.flatnonzero(~box.paid & (box.lower < box.upper))
    if len(unpaid) and (search.move_price or search.max_moves < len(at)):
        k = unpaid[np.abs(at - devices.prior)[unpaid].argmax()]
        return [part(k, devices.prior[k], devices.prior[k]), part(k, box.lower[k], box.upper[k], paid=True)]
    return []
