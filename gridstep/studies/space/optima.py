"""The local optima of a mapped space, polished by the main solver."""

from collections.abc import Iterator

import numpy as np

from gridstep.model.case import Case
from gridstep.model.check import verify
from gridstep.model.landscape import Points
from gridstep.model.result import Result, Status
from gridstep.studies.polynomial.polish import as_start, polish
from gridstep.studies.polynomial.quadratic import Ranges
from gridstep.studies.space.components import neighbours
from gridstep.studies.space.controls import Controls

_MOST_SEEDS = 20  # of each component's points that have no cheaper neighbour
_MOST_MOVES = 25
_LEAST_ROOM = 1e-3  # pu
_SHARE = 0.15  # of a component's extent, that one move may cover


def descents(
    controls: Controls, points: Points, voltages: np.ndarray, steps: np.ndarray
) -> Iterator[Result | None]:
    """The verified local optimum below each seed, or None where the solver found none."""
    settings = controls.settings(voltages)
    for component in np.unique(points.component):
        rows = np.flatnonzero(points.component == component)
        radius = np.maximum(_SHARE * np.ptp(settings[rows], axis=0), _LEAST_ROOM) * controls.units[0]
        radius = np.maximum(radius, steps)
        for seed in rows[_seeds(points.objective[rows], voltages[rows], settings[rows])]:
            gen_mva = points.p_mw[seed] + 1j * points.q_mvar[seed]
            yield _descend(
                controls, as_start(controls.network, points.vm_pu[seed], points.va_deg[seed], gen_mva), radius
            )


def _seeds(objective: np.ndarray, voltages: np.ndarray, settings: np.ndarray) -> np.ndarray:
    """The points with no cheaper neighbour; and each axis's ends, where a basin may be too thin to show."""
    rank = np.argsort(np.argsort(objective, kind="stable"))
    lowest = np.flatnonzero(rank == rank[neighbours(voltages, 1 + 4 * settings.shape[1])].min(axis=1))
    lowest = lowest[np.argsort(rank[lowest])][:_MOST_SEEDS]
    return np.unique([*lowest, *settings.argmin(axis=0), *settings.argmax(axis=0)])


def _descend(controls: Controls, point: Result, radius: np.ndarray) -> Result | None:
    """Solve within a box round the point, and move the box until it no longer binds.

    Left free, an interior-point method starts by heading inland, and may leave a small basin for good.
    """
    network, case = controls.network, controls.network.case
    p_room, vm_room = np.full(len(case.gen), np.inf), np.full(len(case.bus), np.inf)
    for node, room in zip(controls.sources[:-1], radius[~controls.is_voltage], strict=True):
        p_room[network.rows("gen")[controls.unit_nodes == node]] = room
    vm_room[network.buses[controls.sources]] = radius[controls.is_voltage]
    for _ in range(_MOST_MOVES):
        moved = polish(_boxed(case, point, p_room, vm_room), point)
        if moved.status != Status.OPTIMAL:
            return None
        p_moves, vm_moves = abs(moved.gen.p_mw - point.gen.p_mw), abs(moved.bus.vm_pu - point.bus.vm_pu)
        if (p_moves < 0.9 * p_room).all() and (vm_moves < 0.9 * vm_room).all():
            return moved if verify(case, moved) else None
        point = moved
    return None


def _boxed(case: Case, point: Result, p_room: np.ndarray, vm_room: np.ndarray) -> Case:
    gen, bus, p, vm = case.gen, case.bus, point.gen.p_mw, point.bus.vm_pu
    p_min, p_max = np.clip([p - p_room, p + p_room], gen.p_min_mw, gen.p_max_mw)
    vm_min, vm_max = np.clip([vm - vm_room, vm + vm_room], bus.vm_min_pu, bus.vm_max_pu)
    return case.replace(
        gen=gen.replace(p_min_mw=p_min, p_max_mw=p_max), bus=bus.replace(vm_min_pu=vm_min, vm_max_pu=vm_max)
    )


def distinct(controls: Controls, within: Ranges, results: list[Result], points: Points) -> Points:
    """One row for each optimum `within` the ranges, the best first, in the component of its nearest point.

    Results of one component with the same objective are one optimum, whose voltages may be free.
    """
    mapped, table = _phasors(points.vm_pu, points.va_deg), Points()
    for result in sorted(results, key=lambda result: result.objective):
        bus, gen = result.bus, result.gen
        component = points.component[
            np.linalg.norm(mapped - _phasors(bus.vm_pu, bus.va_deg), axis=1).argmin()
        ]
        same = (table.component == component) & np.isclose(table.objective, result.objective, 1e-5, 1e-4)
        values = controls.quantities(_phasors(bus.vm_pu, bus.va_deg)[None, controls.network.buses])[
            0, : len(within.low)
        ]
        if not same.any() and np.allclose(values, values.clip(within.low, within.high), 0, 1e-5):
            lists = {"p_mw": gen.p_mw, "q_mvar": gen.q_mvar, "vm_pu": bus.vm_pu, "va_deg": bus.va_deg}
            row = {name: values[None] for name, values in lists.items()}
            table = table.extend(Points(objective=[result.objective], component=[component], **row))
    return table


def _phasors(vm_pu: np.ndarray, va_deg: np.ndarray) -> np.ndarray:
    return vm_pu * np.exp(1j * np.radians(va_deg))
