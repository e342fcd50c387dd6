"""Where no feasible point can lie: bound tightening and ellipse pruning, proved by convex relaxations.

All of it works on u, the values of the axes' forms (P and |V|^2).
"""

import time
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gridstep.studies.bounds.conic import Affine
from gridstep.studies.bounds.relaxation import Relaxation
from gridstep.studies.polynomial.quadratic import Ranges
from gridstep.studies.space.controls import Controls

_MARGIN = 1e-5  # added to whatever is proved, so that a point on the edge stays in
_MAX_REGIONS = 8
_SAMPLES = 200_000  # random points that stand for the grid, until its steps are chosen
_LOOSE = dict.fromkeys(("tol_feas", "tol_gap_abs", "tol_gap_rel"), 1e-6)


class OutOfTime(Exception):
    """The time limit passed during screening."""


class Cut(NamedTuple):
    """Every feasible u has |metric (u - centre)|^2 >= radius^2 + |metric (u - nearest)|^2.

    Without `nearest` this is the outside of an ellipse. With it, the ellipse grows to the half-space behind
    its tangent at `nearest`, which holds when the relaxation's own convex set was projected on.
    """

    metric: np.ndarray
    centre: np.ndarray
    squared_radius: float
    nearest: np.ndarray | None = None

    def keeps(self, u: np.ndarray) -> np.ndarray:
        room = (((u - self.centre) @ self.metric.T) ** 2).sum(axis=1) - self.squared_radius
        if self.nearest is not None:
            room -= (((u - self.nearest) @ self.metric.T) ** 2).sum(axis=1)
        return room >= -100 * _MARGIN


@dataclass(frozen=True)
class Region:
    """A box that may hold feasible points, less what its cuts remove."""

    box: np.ndarray  # the lowest and the highest setting of each axis
    cuts: list[Cut]
    share: float  # of the box that the cuts leave
    chords: np.ndarray  # how long what they leave is along each axis, up to a common factor


class Screen:
    """Screens with relaxations of up to this order. It gives up at `deadline`, on the monotonic clock."""

    def __init__(self, controls: Controls, order: int, deadline: float) -> None:
        self.controls, self.deadline = controls, deadline
        self.kinds = ["sdp", "moment2"][:order]
        self.random = np.random.default_rng(0)

    def _relax(self, kind: str, ranges: Ranges) -> Relaxation:
        return Relaxation(self.controls.network, kind, ranges)

    def _minimise(self, relaxation: Relaxation, linear: Affine, roots: Affine | None = None) -> tuple:
        if time.monotonic() > self.deadline:
            raise OutOfTime
        proof = relaxation.program.minimise(linear, roots, None, **_LOOSE)
        return proof.bound, proof.x

    def tighten(self, kind: str, ranges: Ranges | None, rows: np.ndarray | None = None) -> Ranges | None:
        """The least and the most that a relaxation allows of some rows, or of all. None if infeasible."""
        if ranges is None or kind not in self.kinds:
            return ranges
        relaxation, low, high = self._relax(kind, ranges), ranges.low.copy(), ranges.high.copy()
        values, seen = relaxation.value(ranges.forms), np.empty((0, len(low)))
        for row in range(len(low)) if rows is None else rows:
            for sign, limits in (1, low), (-1, high):
                if low[row] == high[row] or (sign * (seen[:, row] - limits[row]) < 10 * _MARGIN).any():
                    continue  # an earlier solution sits on this limit
                bound, x = self._minimise(relaxation, values[[row]] * sign)
                if bound == np.inf:
                    return None
                if np.isfinite(bound):
                    limits[row] = sign * max(sign * limits[row], bound - _MARGIN)
                    seen = np.vstack([seen, values.at(x)])
        return Ranges(ranges.forms, low, high) if (low <= high).all() else None

    def _gap(self, ranges: Ranges, rows: np.ndarray) -> list[Ranges]:
        """The two sides of an empty slab (an ellipse with one weight) across the middle of one of `rows`."""
        relaxation = self._relax("moment2", ranges)
        middles, halves = (ranges.low[rows] + ranges.high[rows]) / 2, (ranges.high - ranges.low)[rows] / 2
        for row, middle, half in zip(rows, middles, halves, strict=True):
            if not 100 * _MARGIN < half < np.inf:
                continue
            bound, _ = self._minimise(relaxation, relaxation.squared(ranges.forms[[row]], middle))
            if bound > (0.02 * half) ** 2:
                reach = min(np.sqrt(bound), half) - _MARGIN
                below, above = ranges.high.copy(), ranges.low.copy()
                below[row], above[row] = middle - reach, middle + reach
                return [ranges._replace(high=below), ranges._replace(low=above)]
        return []

    def split(self, ranges: Ranges) -> list[Ranges]:
        """Tight boxes that together hold every feasible point. Each side of a gap is tightened on its own."""
        axes = self.controls.axes
        across = axes[~self.controls.is_voltage] if len(axes) > 1 else axes
        waiting = [ranges]
        done: list[Ranges] = []
        while waiting:
            if not (tight := self.tighten("moment2", self.tighten("sdp", waiting.pop(0)), across)):
                continue
            room = "moment2" in self.kinds and len(waiting) + len(done) + 2 <= _MAX_REGIONS
            if room and (sides := self._gap(tight, across)):
                waiting += sides
            elif tight := self.tighten("moment2", tight, np.setdiff1d(axes, across)):
                done.append(tight)
        return done

    def prune(self, ranges: Ranges) -> Region:
        """Cut into a tight box, where samples of it say that most is to be gained, until little more is."""
        controls, cuts = self.controls, []
        box = controls.box(ranges)
        u = controls.to_forms(self.random.uniform(box[0], box[1], (_SAMPLES, box.shape[1])))
        plan = [("sdp", self._project, 20 * box.shape[1])]
        plan += [("moment2", self._project, 2 * box.shape[1] + 2), ("moment2", self._hollow, 3)]
        for kind, find, tries in (step for step in plan if step[0] in self.kinds):
            relaxation, sizes, patience = self._relax(kind, ranges), [len(u)], tries // 4 + 2
            for _ in range(tries):
                if len(u) < 200 or (len(sizes) > patience and len(u) > 0.98 * sizes[-1 - patience]):
                    break
                cut = find(relaxation, ranges.forms[controls.axes], u)
                if np.isfinite(cut.squared_radius) and 20 <= (kept := cut.keeps(u)).sum() < len(u):
                    cuts.append(cut)
                    u = u[kept]
                sizes.append(len(u))
        chords = 1 / np.linalg.norm(_whitening(controls.from_forms(u)), axis=0)
        return Region(box, cuts, len(u) / _SAMPLES, chords)

    def _project(self, relaxation: Relaxation, forms: np.ndarray, u: np.ndarray) -> Cut:
        """Project a point just beyond the edge of the samples on the relaxation, in their own metric."""
        metric, mean = _whitening(u), u.mean(axis=0)
        some = u[self.random.integers(len(u), size=30)] - mean
        centre = mean + 1.5 * some[np.argmax(np.linalg.norm(some @ metric.T, axis=1))]
        values = relaxation.value(forms)
        bound, x = self._minimise(relaxation, Affine.constant(0), (values - centre).mapped(metric))
        return Cut(metric, centre, bound, values.at(x))

    def _hollow(self, relaxation: Relaxation, forms: np.ndarray, u: np.ndarray) -> Cut:
        """An ellipse round one of the samples. Order 2 sees the distance itself, and so the hollows."""
        beta = np.where(self.controls.is_voltage, self.random.choice([0.1, 1]), 1)
        weights, centre = beta / (u.std(axis=0) + 100 * _MARGIN), u[self.random.integers(len(u))]
        bound, _ = self._minimise(relaxation, (relaxation.squared(forms, centre) * weights**2).sum())
        return Cut(np.diag(weights), centre, bound)


def _whitening(points: np.ndarray) -> np.ndarray:
    """The map that gives the points unit covariance."""
    covariance = np.atleast_2d(np.cov(points.T)) + (10 * _MARGIN) ** 2 * np.eye(points.shape[1])
    return np.linalg.inv(np.linalg.cholesky(covariance))
