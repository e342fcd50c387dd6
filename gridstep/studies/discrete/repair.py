"""Feasible steps where rounding gives none."""

import numpy as np

from gridstep.studies.discrete.polish import polish
from gridstep.studies.discrete.regions import bus_of_rows
from gridstep.studies.discrete.search import MILD, Search, Trial
from gridstep.studies.discrete.steering import steer

ITERATIONS = 100  # of moves that lower the violation, between two retreats
RETREATS = 1, 2, 3, 5, 8, 13  # branches around a violation within which devices go back


def onto_steps(search: Search, relaxed: Trial, which: np.ndarray, *, round_first: bool = True) -> Trial:
    """Put these free devices on steps: by rounding, else by steering, and then by a repair."""
    run = search.run
    if not (which & relaxed.free & search.devices.stepped).any():
        return relaxed
    with run.frame("onto_steps"):
        if round_first:
            run.stage = "stage2"
            trial = run.once("rounded", lambda: search.attempt(search.rounded(relaxed, which), relaxed))
            if trial.feasible:
                return search.offer(trial)
        run.stage = "selection"
        return repaired(search, run.once("start", lambda: steer(search, relaxed, which)))


def repaired(search: Search, steered: Trial) -> Trial:
    """Solve for the steps that steering has chosen, and repair them if they are infeasible."""
    run = search.run
    with run.frame("repaired"):
        run.stage = "stage2"
        trial = run.once("trial", lambda: search.settle(steered.held, steered))
        run.stage = "selection"
        return repair(search, trial)


def repair(search: Search, trial: Trial) -> Trial:
    """Make moves that lower the violation. Where single moves are stuck, go back to the prior settings."""
    run = search.run
    with run.frame("repair", trial=trial, least=trial, retreats=0) as at:
        while not at.trial.feasible and at.trial.solution.outcome.converged and at.retreats <= len(RETREATS):
            at.trial = _mended(search, at.trial, (0, *RETREATS)[at.retreats])
            at.least, at.retreats = at.trial if at.trial.beats(at.least) else at.least, at.retreats + 1
        return search.offer(at.least)


def _mended(search: Search, trial: Trial, hops: int) -> Trial:
    run, devices = search.run, search.devices
    back = search.regions.near(_violated(search, trial), hops) & ~trial.free & ~devices.is_shunt & (hops > 0)
    held = np.where(back, devices.prior, trial.held)
    with run.frame("mend"):
        if (back & (held != trial.held)).any():
            retreated = run.once("retreated", lambda: search.attempt(held, trial, MILD))
            trial = retreated if retreated.solution.outcome.converged else trial
        return polish(search, trial, lambda each: 0 if each.feasible else ITERATIONS)[0]


def _violated(search: Search, trial: Trial) -> np.ndarray:
    """A mask of the buses at which an elastic trial leans on a slack source or passes a limit."""
    s, point, tol = search.opf.elastic.structure, trial.point, search.options.tol
    slack, buses = s.groups["slack"].variables, np.zeros(len(point.bus), bool)
    buses[s.terminals[slack, 0][point.private[slack] > tol / 2]] = True
    passed = (point.slack > tol / 2) & (point.multiplier > 0)
    buses[bus_of_rows(s)[s.excess_rows][passed[s.excess_rows]]] = True
    return buses
