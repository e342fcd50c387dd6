"""The grid over a region: its steps, the points that screening leaves, and the feasible solutions at them."""

import math
from dataclasses import dataclass

import numpy as np

from gridstep.studies.polynomial.all_solutions import PowerFlows
from gridstep.studies.polynomial.continuation import Paths
from gridstep.studies.running.runner import Worker
from gridstep.studies.space.controls import Controls
from gridstep.studies.space.screening import Region

FILTER_PU = 1e-8  # by how much a solution may pass a limit
_MOST_SIFTED = 2e7  # points of a default grid that are tested against the cuts
_CHUNK = 100_000


@dataclass(frozen=True)
class Grid:
    """The settings origin + k * step, for whole k."""

    origin: np.ndarray
    step: np.ndarray

    @classmethod
    def fitted(cls, limits: np.ndarray, region: Region, points: float, given: np.ndarray) -> "Grid":
        """A grid that has about `points` in a region, with the steps in `given` where they are not NaN.

        Each step is in proportion to the region's length along that axis, and divides the axis's limits.
        """
        widths, spans = region.box[1] - region.box[0], limits[1] - limits[0]
        origin = np.where(np.isfinite(limits[0]), limits[0], np.where(np.isfinite(limits[1]), limits[1], 0))
        wanted = min(points / region.share, _MOST_SIFTED)
        for factor in np.geomspace(1e-5, 1e3, 2000):
            step = np.clip(factor * region.chords, 1e-7, np.maximum(widths, 1e-7))
            with np.errstate(invalid="ignore"):
                step = np.where(np.isfinite(spans) & (spans > 0), spans / np.ceil(spans / step), step)
            grid = cls(origin, np.where(np.isnan(given), step, given))
            if grid.count(region.box) <= wanted:
                break
        return grid

    def _indices(self, box: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The first k within a box along each axis, and how many there are."""
        first, last = np.ceil((box[0] - self.origin) / self.step - 1e-9), (box[1] - self.origin) / self.step
        return first, np.maximum(np.floor(last + 1e-9) - first + 1, 0)

    def count(self, box: np.ndarray) -> float:
        return math.prod(self._indices(box)[1].tolist())

    def sift(self, controls: Controls, region: Region) -> np.ndarray:
        """The settings of the points in a region's box that no cut removes."""
        first, counts = self._indices(region.box)
        total, kept = int(self.count(region.box)), [np.empty((0, len(first)))]
        for start in range(0, total, _CHUNK):
            k = np.unravel_index(np.arange(start, min(start + _CHUNK, total)), counts.astype(int))
            u = controls.to_forms(self.origin + (first + np.transpose(k)) * self.step)
            for cut in region.cuts:
                u = u[cut.keeps(u)]
            kept.append(controls.from_forms(u))
        return np.vstack(kept)


def prepare_flows(controls: Controls, box: np.ndarray) -> PowerFlows:
    """The one solve for generic parameters, brought near the middle of a box."""
    held = {int(node): int(node) for node in controls.sources}
    return PowerFlows.prepare(
        controls.network, held, controls.passive, *controls.power_flow(box.mean(axis=0))
    )


def feasible_solutions(
    shared: tuple[Controls, PowerFlows], settings: np.ndarray, worker: Worker
) -> tuple[np.ndarray, Paths]:
    """The voltages of every power-flow solution at these points that meets every limit."""
    controls, flows = shared
    found, paths = [np.empty((0, controls.network.size), complex)], Paths()
    for point in settings:
        voltages, _, more = flows.solve(*controls.power_flow(point))
        found.append(voltages)
        paths = paths.plus(more)
    voltages = np.vstack(found)
    return voltages[abs(controls.excess(voltages)).max(axis=1) <= FILTER_PU], paths
