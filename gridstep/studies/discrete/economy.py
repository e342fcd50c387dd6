"""Fewer moves: choose the devices that are worth a price or a place under a cap, and undo idle moves."""

import numpy as np

from gridstep.engine.newton import Goal
from gridstep.kernels.circuit import Point
from gridstep.model.errors import OptionError
from gridstep.studies.continuous import Solution
from gridstep.studies.discrete.polish import push
from gridstep.studies.discrete.search import Search, Trial

SETTLING_PULLS, MOST_PULLS = 5, 30  # solves that choose the devices to move: at one price, and in all
NUDGES = 3  # solves that find the idle ones
IDLE = 0.1  # of the noise: a move is idle if its slope says that undoing it costs less


def check_cap(search: Search) -> None:
    if (forced := np.count_nonzero(~search.devices.can_stay)) > search.max_moves:
        raise OptionError(
            f"max_moves is {search.max_moves}, but {forced} of the devices must move, as the case has them "
            "off their steps or outside their ranges; raise it, or lock them"
        )


def stayers(search: Search, relaxed: Trial) -> np.ndarray:
    """The prior settings of the devices that should not move, and NaN for the others.

    A count of moves is the limit of sum(d^2 / (d^2 + small)), for d the distance moved. Each solve takes the
    denominators from the last, so small moves shrink to nothing. The price rises until the cap is met.
    """
    run, devices = search.run, search.devices
    problem, small = (
        search.problem(relaxed.held, relaxed.solution.penalty),
        0.02 * devices.step(devices.prior),
    )
    room = search.max_moves - np.count_nonzero(~devices.can_stay)
    first_price = search.move_price or search.noise(relaxed)

    def distance(trial: Trial) -> np.ndarray:
        return (
            devices.can_stay * np.abs(devices.tied(trial.settings, devices.can_stay) - devices.prior) / small
        )

    with run.frame("stayers", trial=relaxed, price=first_price, pulls=0, score=distance(relaxed)) as at:
        while room and at.pulls < MOST_PULLS:
            movers = np.count_nonzero(distance(at.trial) > 1)
            if movers <= room and (at.pulls >= SETTLING_PULLS or not search.move_price):
                break
            # With a third of the price, a device stays out just if its move saves about the price.
            weight = devices.can_stay * at.price / 3 / small**2 / (distance(at.trial) ** 2 + 1)
            goal = Goal(10 * search.options.tol, iterations=25)
            outcome = search.solve(devices.pulled(problem, devices.prior, weight), at.trial, goal, 1e-4)
            if not np.isfinite(outcome.measures.violation):
                break
            at.trial = at.trial._replace(
                solution=Solution(outcome, relaxed.solution.penalty),
                settings=devices.settings(problem.structure, outcome.point),
            )
            at.pulls, at.price = (
                at.pulls + 1,
                at.price * (2.0 if movers > room else 1.0) ** (1 + (movers > 3 * room)),
            )
            away = distance(at.trial)  # those that hold out longest rank first
            at.score = np.where(away > 1, at.pulls + away / (1 + away), at.score if at.pulls > 1 else 0)
        score = at.score if at.pulls else distance(relaxed)
        wanted = (distance(at.trial) > 1) | (at.price > first_price) & (score > 0)
    ranked = np.lexsort((devices.unit, -score))
    moves = np.zeros(len(devices), bool)
    moves[ranked[wanted[ranked]][:room]] = True
    moves &= devices.by_unit(wanted & ~moves) == 0  # parallel transformers move together or not at all
    return np.where(devices.can_stay & ~moves, devices.prior, np.nan)


def retract(search: Search, trial: Trial, singles: int) -> Trial:
    """Put back the devices whose moves save nothing: the flat ones together, then so many one by one."""
    run, devices = search.run, search.devices
    if not trial.feasible:
        return trial
    with run.frame("retract", trial=trial, tried=np.zeros(len(devices), bool), left=singles) as at:
        at.trial = at.trial if at.tried.any() else run.once("flat", lambda: _retract_flat(search, trial))
        while (
            at.left
            and (
                idle := _return_cost(search, at.trial) < search.move_price + IDLE * search.noise(trial)
            ).any()
        ):
            if not (idle := idle & ~at.tried).any():
                break
            unit = idle & (devices.unit == devices.unit[idle.argmax()])
            at.trial = _put_back(search, at.trial, unit, trial)
            at.tried, at.left = at.tried | unit, at.left - 1
        return at.trial


def _return_cost(search: Search, trial: Trial) -> np.ndarray:
    """The least that undoing each move costs, if costs are convex; inf where there is no move to undo."""
    devices = search.devices
    moved = devices.can_stay & devices.moved(trial.settings)
    return np.where(moved, devices.by_unit(moved * trial.slope * (devices.prior - trial.settings)), np.inf)


def _retract_flat(search: Search, trial: Trial) -> Trial:
    """Nudge home the devices that show no slope. Those that arrive met neither a cost nor a limit."""
    run, noise, prior = search.run, search.noise(trial), search.devices.prior
    flat = np.abs(_return_cost(search, trial)) < IDLE * noise
    if np.count_nonzero(flat) < 2:
        return trial
    way = np.where(flat, prior - trial.settings, 1.0)
    nudge = flat * 10 * noise / max(np.count_nonzero(flat), 10) / way
    goal = Goal(search.options.tol / 10, iterations=15)
    with run.frame("flat", flat=flat, pushes=0, end=trial.point) as at:
        while at.pushes < NUDGES:  # again without those that fell short, which may have helped the others
            at.end, short = push(search, trial, at.flat, prior, nudge * at.flat, goal, None)
            at.pushes = at.pushes + 1 if (at.flat & short).any() and (at.flat & ~short).any() else NUDGES
            at.flat = at.flat & ~short
        return _put_back(search, trial, at.flat, trial, at.end) if at.flat.any() else trial


def _put_back(
    search: Search, trial: Trial, which: np.ndarray, first: Trial, near: Point | None = None
) -> Trial:
    """The trial without these moves, unless that costs more than the tolerance, now or since the first."""
    start = trial if near is None else trial.at(near)
    undone = search.attempt(np.where(which, search.devices.prior, trial.held), start)
    level = undone.beats(trial, -search.noise(trial)) and undone.beats(first, -2 * search.noise(first))
    return undone if level else trial
