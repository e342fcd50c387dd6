"""The sensitivity heuristic with each move put to the test: many at a time, far apart on the grid.

The multipliers rank the moves, as in the merit function. A linear prediction of the violations is no guide
over a coarse step, so one solve measures them all instead, and each is charged with what changed near it.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from gridstep.engine.newton import Goal
from gridstep.engine.problem import copy_of
from gridstep.kernels.circuit import Point
from gridstep.studies.discrete.regions import bus_of_rows
from gridstep.studies.discrete.search import HARD, Search, Trial

HOPS = 2  # between the devices of one round
BUSES_PER_MOVE = 50  # in a round of the first sweep; each sweep has fewer moves, which interact less
FEW = 2  # so few moves are tried one by one: a probe would cost as much, and stops at a kink in the cost
PUSH = 0.5  # of a device's first slope: it stops where its cost rises this steeply
PROBE_BARRIER = 1e-3
WORTH = 0.1  # of the noise: a move that promises less is not tried

Budget = Callable[[Trial], float]


class Round(NamedTuple):
    trial: Trial
    refused: np.ndarray  # the devices whose move was found not to pay


def polish(search: Search, trial: Trial, budget: Budget, spent: int = 0) -> tuple[Trial, int]:
    """Move held devices until no move pays, or `spent` iterations have grown to `budget(trial)`.

    From an infeasible trial the same moves lower the violation, which is the minimum-violation heuristic.
    """
    run, count = search.run, len(search.devices)
    with run.frame(
        "polish",
        trial=trial,
        refused=np.zeros((2, count)),  # by direction: what the move promised when it failed
        stride=np.ones(count, int),
        size=max(len(trial.point.bus) // BUSES_PER_MOVE, 4),
        swept_at=trial.cost,
        began=run.iterations - spent,
        spent=spent,
    ) as at:
        while at.spent < budget(search.offer(at.trial)) and at.trial.solution.outcome.converged:
            target, gain = _proposals(search, at.trial, at.stride)
            side = (target > at.trial.held).astype(int), np.arange(count)
            ranked = np.flatnonzero(gain > np.maximum(2 * at.refused[side], WORTH * search.noise(at.trial)))
            picks = search.regions.apart(ranked[np.argsort(-gain[ranked], kind="stable")], HOPS)[: at.size]
            if len(picks) * 10 < at.size and at.trial.cost < at.swept_at - 10 * search.noise(at.trial):
                at.refused, at.swept_at, at.size = 0 * at.refused, at.trial.cost, (at.size + 1) // 2
                continue
            if not len(picks):
                break
            if len(picks) <= FEW and at.trial.feasible:
                picks = picks[:1]
                better, refused = _single(search, at.trial, target, picks)
            else:
                better, refused = _round(search, at.trial, target, picks, at.began + budget(at.trial))
            at.refused = at.refused.copy()
            at.refused[side] = np.where(refused & (at.stride == 1), gain, at.refused[side])
            went = (better.held != at.trial.held) & (better.slope * at.trial.slope > at.trial.slope**2 * 0.7)
            at.stride = np.where(went, 2 * at.stride, np.where(_units(search, picks), 1, at.stride))
            at.trial, at.spent = better, run.iterations - at.began
        return at.trial, at.spent


def _proposals(search: Search, trial: Trial, stride: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each held device's step downhill, and what its unit saves by it to first order, less the price."""
    devices, held = search.devices, trial.held
    movable = devices.stepped & ~trial.free
    downhill = devices.by_unit(movable * trial.slope) < 0
    target = np.where(downhill, devices.above(trial.settings, stride), devices.below(trial.settings, stride))
    target = np.where(movable, target, held)
    more_moves = _more_moves(search, trial, target)
    gain = (
        -devices.by_unit(np.where(movable, trial.slope * (target - held), 0)) - search.move_price * more_moves
    )
    return target, np.where(
        movable & (more_moves <= search.max_moves - search.moves(trial.settings)), gain, 0
    )


def _more_moves(search: Search, trial: Trial, target: np.ndarray) -> np.ndarray:
    """For each device, how many more count as moved once its unit is at the target."""
    moved = search.devices.moved
    return search.devices.by_unit(~trial.free * (moved(target).astype(int) - moved(trial.held)))


def _units(search: Search, picks: np.ndarray) -> np.ndarray:
    return np.isin(search.devices.unit, search.devices.unit[picks])


def _single(search: Search, trial: Trial, target: np.ndarray, pick: np.ndarray) -> Round:
    """Make one move, if a solve for it shows that it pays."""
    unit = _units(search, pick)
    moved = search.attempt(np.where(unit, target, trial.held), trial)
    return Round(moved, np.zeros_like(unit)) if moved.beats(trial) else Round(trial, unit)


def _round(search: Search, trial: Trial, target: np.ndarray, picks: np.ndarray, until: float) -> Round:
    """Test these moves, and make those that pay. If they do not pay together, try the better half.

    No half is tried once the run has passed `until` iterations.
    """
    run, more_moves = search.run, _more_moves(search, trial, target)[picks]
    with run.frame("round", cuts=0) as at:
        change = (
            run.once("probe", lambda: _probe(search, trial, target, picks)) + search.move_price * more_moves
        )
        order = np.argsort(change, kind="stable")[: np.count_nonzero(change < -WORTH * search.noise(trial))]
        refused = _units(search, np.delete(picks, order))
        room = search.max_moves - search.moves(trial.settings)
        order = order[np.cumsum(np.maximum(more_moves[order], 0)) <= room]
        while len(kept := picks[order[: len(order) >> at.cuts]]):
            held = np.where(_units(search, kept), target, trial.held)
            if trial.feasible and len(kept) == 1:  # its last chance: a quick solve can fail on a long step
                better = search.settle(held, trial)
            else:
                better = search.attempt(held, trial, HARD if trial.feasible else trial.solution.penalty)
            if better.beats(trial):
                return Round(better, refused)
            if run.iterations >= until:
                return Round(trial, refused)
            at.cuts += 1 + (len(kept) > 7)
        return Round(trial, refused | _units(search, picks[order[:1]]))


def _probe(search: Search, trial: Trial, target: np.ndarray, picks: np.ndarray) -> np.ndarray:
    """The change in the objective that each move brings; inf if the device does not get there."""
    by_unit, moving = search.devices.by_unit, _units(search, picks) & ~trial.free & (target != trial.held)
    force = -PUSH * moving * by_unit(moving * trial.slope) / np.maximum(by_unit(moving), 1)
    goal = Goal(100 * search.options.tol, iterations=30)
    end, short = push(search, trial, moving, target, force, goal, PROBE_BARRIER)
    change = np.bincount(search.regions.owners(picks), local_change(search, trial, end))
    return np.where(short[picks], np.inf, change[: len(picks)])


def push(
    search: Search,
    trial: Trial,
    moving: np.ndarray,
    target: np.ndarray,
    force: np.ndarray,
    goal: Goal,
    barrier: float | None,
) -> tuple[Point, np.ndarray]:
    """Free devices as far as their targets, and reward their rise with `force`. Also says which fall short.

    They are pushed and not put there, so the problem stays as feasible as it was, and quick to solve.
    """
    devices, problem = search.devices, search.problem(trial.held, trial.solution.penalty)
    own, cost = devices.variables(problem.structure), problem.cost.copy()
    cost[own, 1] -= force
    ends = np.sort(np.where(moving, [trial.settings, target], np.nan), axis=0)
    end = search.solve(devices.bounded(problem, *ends).replace(cost=cost), trial, goal, barrier).point
    arrived = np.abs(end.private[own] - target) < min(3 * goal.tol**0.5, 0.1) * np.abs(
        trial.settings - target
    )
    return end, devices.by_unit(moving & ~arrived) > 0


def local_change(search: Search, trial: Trial, end: Point) -> np.ndarray:
    """The change in the objective from an optimum to another feasible point, shared out by bus.

    With the optimum's multipliers in the Lagrangian L, it is dL + z ds. The gradient of L is zero wherever
    nothing has changed, so its integral along the way, by Simpson's rule, gathers near the causes.
    """
    problem, start = search.problem(trial.held, trial.solution.penalty), trial.point
    kkt, s, buses = search.run.kkt(problem), problem.structure, len(start.bus)
    by_bus, by_private = (end.bus - start.bus)[:, :2], end.private - start.private
    rows = bus_of_rows(s)
    change: np.ndarray = np.bincount(rows, (start.multiplier * (end.slack - start.slack))[: len(rows)], buses)
    for share, weight in (0.0, 1 / 6), (0.5, 4 / 6), (1.0, 1 / 6):
        point = copy_of(start)
        point.bus[:, :2] += share * by_bus
        point.private[:] += share * by_private
        kkt.evaluate(point)
        change += weight * np.einsum("ij,ij->i", kkt.values.residual[:, :2], by_bus)
        change += weight * np.bincount(s.terminals[:, 0], kkt.values.gradient * by_private, buses)
    return change
