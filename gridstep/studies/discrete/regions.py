"""Where the devices lie. Devices far apart barely interact, so one solve can serve many of them."""

import numpy as np

from gridstep.engine.problem import Structure
from gridstep.engine.topology import Index, grouped
from gridstep.kernels.regions import pick_apart, spread_owners


class Regions:
    """The grid's graph, with the buses of each device."""

    def __init__(self, structure: Structure, variables: np.ndarray) -> None:
        self._buses, terminals = len(structure.topology), structure.terminals[variables, :2]
        self.sites = np.where(terminals < 0, terminals[:, :1], terminals)
        self._start, order = grouped(structure.ends.ravel(), self._buses)
        self._neighbours = structure.ends[:, ::-1].ravel()[order]
        self._queue = np.empty(self._buses + 2, Index)

    def apart(self, ranked: np.ndarray, hops: int) -> np.ndarray:
        """Those of these devices that lie more than `hops` branches from each one taken before them."""
        picked, room = np.empty(len(ranked), bool), np.zeros(self._buses, Index)
        pick_apart(self._start, self._neighbours, self.sites[ranked], hops, picked, room, self._queue)
        return ranked[picked]

    def near(self, buses: np.ndarray, hops: int) -> np.ndarray:
        """Which devices lie within `hops` branches of the buses in a mask."""
        reached, degree = buses.copy(), np.diff(self._start)
        for _ in range(hops):
            reached[self._neighbours[reached.repeat(degree)]] = True
        return reached[self.sites[:, 0]] | reached[self.sites[:, 1]]

    def owners(self, devices: np.ndarray) -> np.ndarray:
        """For each bus, the place in `devices` of the nearest; len(devices) in an island without any."""
        owner = np.full(self._buses, -1, Index)
        owner[self.sites[devices]] = np.arange(len(devices))[:, None]
        spread_owners(self._start, self._neighbours, owner, self._queue)
        return np.where(owner < 0, len(devices), owner)


def bus_of_rows(s: Structure) -> np.ndarray:
    """A bus at which each row of the limits lies."""
    limits = [np.arange(len(s.topology)), s.terminals[:, 0], s.ends[s.angled, 0], s.ends[s.rated, 0]]
    buses = np.concatenate(limits).repeat(2)
    return np.concatenate([buses, buses[s.soft_rows]])
