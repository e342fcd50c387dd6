"""Linear limits on voltages: the real balance of an internal bus reads other buses' angles and ln|V|."""

from typing import NamedTuple

import numpy as np

from gridstep.engine.topology import Topology
from gridstep.kernels.circuit import Point


class Readings(NamedTuple):
    """Each term draws the current weight . (angle, v) of its bus from its reader, an internal bus.

    A reader's angle weights must sum to zero in each island, so that a common rotation still changes nothing.
    """

    pairs: np.ndarray  # (terms, 2): reader and bus
    weight: np.ndarray  # (terms, 2)
    cells: np.ndarray = np.zeros((0, 2), int)  # where the weights lie among the matrix's blocks, flattened

    def numbered(self, topology: Topology) -> "Readings":
        """From the case's rows to elimination order. A block's columns are those of its earlier bus."""
        pairs = topology.place[self.pairs]
        inside = np.where(pairs[:, :1] > pairs[:, 1:], [2, 6], [8, 9])
        return Readings(
            pairs, self.weight, 16 * (len(topology) + topology.blocks_of(pairs)[:, None]) + inside
        )

    def add_residuals(self, point: Point, residual: np.ndarray) -> None:
        reader, bus = self.pairs.T
        np.add.at(residual[:, 2], reader, (self.weight * point.bus[bus, :2]).sum(axis=1))
        np.add.at(residual[:, :2], bus, self.weight * point.bus[reader, 2:3])

    def stamp(self, blocks: np.ndarray) -> None:
        np.add.at(blocks.reshape(-1), self.cells, self.weight)


class LinearLimits(NamedTuple):
    """lower <= the sum of a limit's terms <= upper, in pu, or else `price` $/h for each pu beyond."""

    limit: np.ndarray  # of each term
    bus: np.ndarray  # by the case's row
    weight: np.ndarray  # as in `Readings`
    lower: np.ndarray
    upper: np.ndarray
    price: float
