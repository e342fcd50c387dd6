"""Which points to solve: the screened regions and their grids, or a refusal if that is too much work."""

import logging
import math
from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from gridstep.model.errors import CaseError, OptionError
from gridstep.model.landscape import Axes, Regions
from gridstep.studies.polynomial.all_solutions import positive
from gridstep.studies.polynomial.continuation import MAX_PATHS, check_size
from gridstep.studies.polynomial.quadratic import Ranges
from gridstep.studies.space.controls import Controls, require_mappable
from gridstep.studies.space.grid import Grid
from gridstep.studies.space.screening import Screen

log = logging.getLogger(__name__)

_INSTEAD = "solve for a local optimum, and bound for how far the best one can be"
_FEWEST_VALUES = 4  # on each axis, for a map to show anything
_MOST_FOR_ORDER_2 = 6  # buses that take current; beyond, one solve takes many seconds
_SECONDS_PER_PATH = 5e-5
_BEST_PRUNING = 1000  # points of a tight box for each that is left, at the very most


@dataclass(frozen=True, kw_only=True)
class Resolution:
    """What `feasible_space` is asked to map, and how finely."""

    points: int = 10_000
    step_mw: float | None = None
    step_pu: float | None = None
    within_mw: Mapping[int, tuple[float, float]] = field(default_factory=dict)
    within_pu: Mapping[int, tuple[float, float]] = field(default_factory=dict)
    order: int | None = None
    max_points: int = 1_000_000
    max_paths: int = MAX_PATHS

    def __post_init__(self) -> None:
        for name in "points", "step_mw", "step_pu", "max_points", "max_paths":
            if not (name.startswith("step") and getattr(self, name) is None):
                positive(name, getattr(self, name))
        if self.order not in (None, 0, 1, 2):
            raise OptionError(f"order must be 0, 1 or 2; got {self.order!r}")


@dataclass(frozen=True)
class Plan:
    """The points that are left to solve, and the tables that say how they came to be."""

    settings: np.ndarray  # a row for each point, region after region
    axis: Axes
    region: Regions


def asked_ranges(controls: Controls, asked: Resolution) -> Ranges:
    """The case's ranges, narrowed to the sub-region that was asked for."""
    network, case = controls.network, controls.network.case
    forms, low, high = controls.ranges.forms, controls.ranges.low.copy(), controls.ranges.high.copy()
    for name, within in ("within_mw", asked.within_mw), ("within_pu", asked.within_pu):
        try:
            ids = np.array(list(within.keys()), float)
            ends = np.array(list(within.values()), float).reshape(len(ids), 2)
        except (AttributeError, TypeError, ValueError):
            raise OptionError(f"{name} must map bus ids to (low, high); got {within!r}") from None
        for bus, (least, most) in zip(ids, ends, strict=True):
            nodes = controls.sources[case.bus.id[network.buses[controls.sources]] == bus]
            if not len(nodes) or not least <= most:
                raise OptionError(
                    f"{name} needs a bus with a generator, and low <= high; got {bus:g}: {least}, {most}"
                )
            row, limits = nodes[0], np.maximum([least, most], 0) ** 2
            if name == "within_mw":
                row, limits = (
                    row + network.size,
                    np.array([least, most]) / case.base_mva - network.demand[row].real,
                )
            low[row], high[row] = max(low[row], limits[0]), min(high[row], limits[1])
            if low[row] > high[row]:
                raise OptionError(f"{name} lies outside the limits of bus {bus:g}")
    return Ranges(forms, low, high)


def _check_work(controls: Controls, asked: Resolution, points: float, why: str, instead: str) -> None:
    if points > asked.max_points:
        hours = points * math.comb(2 * controls.unknowns, controls.unknowns) * _SECONDS_PER_PATH / 3600
        raise CaseError(
            f"the feasible space is too large to map: {why} {points:.2g} points (up to {hours:.2g} hours of "
            f"work), and max_points is {asked.max_points:,}. Use {instead}"
        )


def check_mappable(controls: Controls, asked: Resolution) -> None:
    """Refuse at once a grid with too many buses or axes, or with a feature that has no axis."""
    check_size(controls.unknowns, asked.max_paths, _INSTEAD)
    require_mappable(controls.network)
    low, high = controls.box(asked_ranges(controls, asked))
    axes = int(np.sum(high > low))
    why = f"{_FEWEST_VALUES} values on each of its {axes} axes make"
    _check_work(
        controls, asked, float(_FEWEST_VALUES) ** axes, why, f"equal limits on some axes, or {_INSTEAD}"
    )
    _check_work(controls, asked, asked.points, "it is asked to have", "fewer points")


def make_plan(controls: Controls, asked: Resolution, deadline: float) -> Plan:
    """Tighten, split, prune, and lay a grid over each region that is left."""
    small = controls.unknowns < _MOST_FOR_ORDER_2
    screen = Screen(controls, (2 if small else 1) if asked.order is None else asked.order, deadline)
    ranges = asked_ranges(controls, asked)
    limits, (scale, offset) = controls.box(ranges), controls.units
    given = np.where(controls.is_voltage, asked.step_pu or np.nan, asked.step_mw or np.nan) / scale

    def check_steps(points: float, why: str) -> None:
        _check_work(controls, asked, points, f"these steps leave {why}", "larger steps, or a sub-region")

    if np.isfinite(given).all() and (first := screen.tighten("sdp", ranges)):
        check_steps(
            Grid(np.zeros(len(given)), given).count(_finite(controls.box(first))) / _BEST_PRUNING**2,
            "at the very best",
        )
    boxes, settings, axes, regions = screen.split(ranges), [np.empty((0, len(given)))], Axes(), Regions()
    for number, tight in enumerate(boxes, 1):
        _finite(controls.box(tight))
        region = screen.prune(tight)
        grid = Grid.fitted(limits, region, asked.points / len(boxes), given)
        tightened = grid.count(region.box)
        check_steps(tightened * max(region.share, 1 / _BEST_PRUNING) + sum(map(len, settings)), "about")
        settings.append(grid.sift(controls, region))
        log.info("region %d of %d: %d points are left to solve", number, len(boxes), len(settings[-1]))
        low, high = region.box * scale + offset
        axes = axes.extend(controls.axis_table(number, grid.step * scale, low, high))
        whole = grid.count(np.where(np.isfinite(limits), limits, region.box))
        counts = {"grid_points": whole, "after_tightening": tightened, "after_pruning": len(settings[-1])}
        regions = regions.extend(Regions(region=[number], **counts))
    return Plan(np.vstack(settings), axes, regions)


def _finite(box: np.ndarray) -> np.ndarray:
    if not np.isfinite(box).all():
        raise CaseError(
            "the feasible space has an axis without end: give finite limits on generator P and on |V|"
        )
    return box
