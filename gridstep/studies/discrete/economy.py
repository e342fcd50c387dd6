"""Fewer moves: choose the devices that are worth a price or a place under a cap, and undo idle moves."""

import numpy as np

from gridstep.engine.newton import Goal
from gridstep.model.errors import OptionError
from gridstep.studies.continuous import Solution
from gridstep.studies.discrete.search import Search, Trial

MOST_PULLS = 30
SETTLING_PULLS = 5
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


def retract(search: Search, trial: Trial, tries: int) -> Trial:
    """Put back the devices whose moves save nothing: all at once, or else in halves, for so many tries."""
    run, devices = search.run, search.devices
    back = devices.by_unit(
        trial.slope * (devices.prior - trial.settings)
    )  # a lower bound, if costs are convex
    idle = devices.can_stay & devices.moved(trial.settings)
    idle &= back < IDLE * search.noise(trial) + search.move_price
    ranked = np.flatnonzero(idle)[np.argsort(np.abs(back[idle]), kind="stable")]
    flat = np.count_nonzero(np.abs(back[ranked]) < IDLE * search.noise(trial))
    batches = [batch for batch in (ranked[flat:], ranked[:flat]) if len(batch)]
    with run.frame("retract", trial=trial, batches=batches, tries=0) as at:
        while at.batches and at.tries < tries and trial.feasible:
            batch, held = at.batches[-1], at.trial.held.copy()
            held[batch] = devices.prior[batch]
            undone = search.attempt(held, at.trial)
            at.batches, at.tries = at.batches[:-1], at.tries + 1
            if undone.beats(at.trial, -search.noise(trial)) and undone.beats(trial, -2 * search.noise(trial)):
                at.trial = undone
            elif len(batch) > 1:
                at.batches = [*at.batches, *np.array_split(batch, 2)[::-1]]
        return at.trial
