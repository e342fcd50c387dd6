"""How the limits respond to a device, from the factor of the KKT matrix.

Devices far apart share one solve, and each keeps the large responses in its own region. So the work is a
hundred solves or so on any grid, and there is no dense matrix of devices by buses.
"""

from typing import NamedTuple

import numpy as np

from gridstep.engine.inertia import factor_convex
from gridstep.engine.kkt import KKT
from gridstep.engine.linear.block import aligned
from gridstep.engine.start import fitted
from gridstep.kernels.condensation import expand
from gridstep.studies.discrete.regions import bus_of_rows
from gridstep.studies.discrete.search import Search, Trial

HOPS = 4  # between devices that share a solve
ALONE = 64  # so few devices get a solve each
ROOM = 0.01  # pu; limits nearer than this resist a change as much as if they were this far


class Responses(NamedTuple):
    """The limits' rows h <= 0 at a trial, and the entries of dh / d(setting) that matter."""

    h: np.ndarray
    device: np.ndarray
    row: np.ndarray
    slope: np.ndarray

    def violation(self, change: np.ndarray) -> np.ndarray:
        """For each device, how much its own change adds to the sum of max(0, h)."""
        before = self.h[self.row]
        added = np.maximum(before + self.slope * change[self.device], 0) - np.maximum(before, 0)
        return np.bincount(self.device, added, len(change))

    def only(self, kept: np.ndarray) -> "Responses":
        return Responses(self.h, self.device[kept], self.row[kept], self.slope[kept])


def responses(search: Search, trial: Trial, which: np.ndarray) -> Responses:
    """The responses to these devices, with the others held and the continuous controls easing the limits."""
    devices, problem = search.devices, search.problem(trial.settings, trial.solution.penalty)
    kkt, s = search.run.kkt(problem), problem.structure
    point = fitted(kkt, trial.point, 1.0)
    point.bus[:, 2:] = 0  # without prices, and with s z = 1, the Hessian weighs each limit by 1 / s^2
    np.maximum(point.slack, ROOM, out=point.slack)
    point.multiplier[:] = problem.active_rows / point.slack
    kkt.evaluate_circuit(point)
    row_bus = bus_of_rows(s)[: s.excess_rows.start]
    h = np.where(problem.active_rows, kkt.values.row, -np.inf)[: len(row_bus)]
    factor_convex(kkt, kkt.evaluate(point))

    step, left = devices.step(trial.settings), np.flatnonzero(which)
    alone, entries = len(left) <= ALONE, [(np.zeros(0, int), np.zeros(0, int), np.zeros(0))]
    while len(left):
        batch = left[:1] if alone else search.regions.apart(left, HOPS)
        change = _response(kkt, devices.variables(s)[batch], step[batch])[: len(h)]
        owner = search.regions.owners(batch)[row_bus]
        rows = np.flatnonzero((np.abs(change) > np.maximum(-0.1 * h, 1e-5)) & (owner < len(batch)))
        entries.append((batch[owner[rows]], rows, change[rows] / step[batch[owner[rows]]]))
        left = np.setdiff1d(left, batch)
    return Responses(h, *(np.concatenate(column) for column in zip(*entries, strict=True)))


def _response(kkt: KKT, variables: np.ndarray, change: np.ndarray) -> np.ndarray:
    """The change in every row when fixed variables change: the Newton step for their columns."""
    s, step = kkt.structure, kkt.structure.new_point()
    b, x, rows = aligned(len(step.bus), 4), aligned(len(step.bus), 4), np.zeros(len(step.slack))
    b[:], step.private[variables] = 0, change
    for terminal in range(2):
        bus = s.terminals[variables, terminal]
        np.subtract.at(
            b, bus[bus >= 0], (kkt.values.coupling[variables, terminal] * change[:, None])[bus >= 0]
        )
    kkt.solve_buses(b, x)
    step.bus[:] = x
    for part in range(len(s.spans) - 1):
        expand(kkt.circuit, kkt.values, s.links[s.setting_branch, 2], step, rows, part)
    return rows
