"""What an outage leaves: the parts of the grid, the load that is lost, and the units' new active power."""

from collections.abc import Sequence

import numpy as np

from gridstep.engine.topology import islands
from gridstep.model.contingency import Outage
from gridstep.studies.contingency.base import BaseCase
from gridstep.studies.contingency.participation import Commons, by_headroom


class Aftermath:
    """Arrays are by the case's rows. A part that is left without generation, or without load, goes dead."""

    def __init__(self, base: BaseCase, outage: Outage, commons: Commons | None = None) -> None:
        self.base, self.outage, units = base, outage, base.units
        self.live = _less(base.network.live, outage.bus)
        self.branch_on = _less(base.branch_on, outage.branch)
        self.unit_on = _less(units.on, _units_of(base, outage))
        self.on = {name: _less(on, getattr(outage, name)) for name, on in base.on.items()}
        connected = self.on["load"]
        if outage.bus:
            self._follow_buses()

        self.island = base.island  #: by bus, the last row of its part
        if outage.branch or outage.bus:
            self.island = islands(len(self.live), base.ends[self.branch_on])
        self.p_mw, self.lost_mva = units.p_mw, np.zeros(len(self.live), complex)  # the load of dead buses
        self.lost_load_mw = self.lost_generation_mw = 0.0
        self.only_reroutes = not (
            outage.gen or outage.dc_line or outage.bus or outage.load
        ) and np.array_equal(self.island, base.island)
        if not self.only_reroutes:
            self._switch_off_parts()
            self._count_losses(connected)
            self._rebalance(commons)

    @property
    def parts(self) -> int:
        return int(np.count_nonzero(self.live & (self.island == np.arange(len(self.live)))))

    def _follow_buses(self) -> None:
        """Take out whatever touches a dead bus."""
        base, live = self.base, self.live
        self.branch_on = self.branch_on & live[base.ends[:, 0]] & live[base.ends[:, 1]]
        self.on = {name: on & live[base.bus_of[name]] for name, on in self.on.items()}
        self.unit_on = self.unit_on & live[base.units.bus]
        terminals = self.unit_on[base.generators.stop :].reshape(2, -1)
        terminals[:] = terminals.all(axis=0)

    def _switch_off_parts(self) -> None:
        base, bus, generators = self.base, self.base.units.bus, self.base.generators

        def has(buses: np.ndarray) -> np.ndarray:
            found = np.zeros(len(self.live), bool)
            found[self.island[buses]] = True
            return found

        touched = has(base.ends[base.branch_on != self.branch_on]) | has(bus[base.units.on != self.unit_on])
        supplied = has(bus[generators][self.unit_on[generators] & (base.case.gen.p_max_mw > 0)])
        loaded = has(base.bus_of["load"][self.on["load"] & (base.load_mva.real > 0)])
        loaded |= has(bus[self.unit_on & (base.units.p_mw < 0) & self._is_load])
        tied = has(bus[generators.stop :][self.unit_on[generators.stop :]])
        going_on = (~touched | tied | (supplied & loaded))[self.island]
        if not going_on[self.live].all():
            self.live = self.live & going_on
            self.island = np.where(self.live, self.island, np.arange(len(self.live)))
            self._follow_buses()

    @property
    def _is_load(self) -> np.ndarray:
        """By unit: it is a generator that can only consume."""
        is_load, gen = np.zeros(len(self.unit_on), bool), self.base.case.gen
        is_load[self.base.generators] = (gen.p_max_mw <= 0) & (gen.p_min_mw < 0)
        return is_load

    def _count_losses(self, connected: np.ndarray) -> None:
        """Load that the outage itself removes is not lost; load that it cuts off is."""
        base, units = self.base, self.base.units
        cut_off, stopped = connected & ~self.on["load"], units.on & ~self.unit_on
        stranded = stopped & self._is_load & ~self.live[units.bus]
        buses = np.concatenate([base.bus_of["load"][cut_off], units.bus[stranded]])
        demand = np.concatenate([base.load_mva[cut_off], -(units.p_mw + 1j * units.q_mvar)[stranded]])
        np.add.at(self.lost_mva, buses[demand.real > 0], demand[demand.real > 0])
        self.lost_load_mw = float(self.lost_mva.real.sum())
        self.lost_generation_mw = float(np.maximum(units.p_mw * stopped, 0)[base.generators].sum())

    def _rebalance(self, commons: Commons | None) -> None:
        """The units of each part make up for what it no longer makes, uses or exchanges."""
        base, units, own = self.base, self.base.units, self.base.generators
        stopped, gen, need = units.on & ~self.unit_on, base.case.gen, self._need()
        island, p_mw = self.island[units.bus], np.where(self.unit_on, units.p_mw, 0.0)
        responds = self.unit_on[own] & (gen.p_max_mw > 0)

        def room() -> np.ndarray:
            rising = need[island[own]] > 0
            return np.where(responds, np.where(rising, gen.p_max_mw - p_mw[own], p_mw[own] - gen.p_min_mw), 0)

        def move(change: np.ndarray) -> None:
            p_mw[own] += change
            need[:] -= np.bincount(island[own], change, len(need))

        if commons and len(lost := np.flatnonzero(stopped & (units.p_mw > 0))):
            factors = commons.factors(lost)[own] * responds * (need[island[own]] > 0)
            total = np.bincount(island[own], factors, len(need))[island[own]]
            move(np.clip(need[island[own]] * factors / np.where(total > 0, total, 1), 0, room().clip(0)))
        move(by_headroom(need, island[own], room().clip(0)))
        self.p_mw = p_mw
        self.lost_load_mw += float(need[need > 1e-9].sum())

    def _need(self) -> np.ndarray:
        """The MW that each live part lacks. A change in the losses inside a part is left as a violation."""
        base, units, flows = self.base, self.base.units, self.base.result.branch
        stopped, dropped = units.on & ~self.unit_on, base.on["load"] & ~self.on["load"]
        opened = np.flatnonzero(base.branch_on != self.branch_on)
        cut = opened[self.island[base.ends[opened, 0]] != self.island[base.ends[opened, 1]]]
        buses = np.concatenate([units.bus[stopped], base.bus_of["load"][dropped], *base.ends[cut].T])
        lacking = [
            units.p_mw[stopped],
            -base.load_mva.real[dropped],
            -flows.p_from_mw[cut],
            -flows.p_to_mw[cut],
        ]
        return (
            np.bincount(self.island[buses], np.concatenate(lacking) * self.live[buses], len(self.live)) * 1.0
        )


def _units_of(base: BaseCase, outage: Outage) -> tuple[int, ...]:
    first, lines = base.generators.stop, len(base.case.dc_line)
    return (*outage.gen, *(first + end * lines + row for end in (0, 1) for row in outage.dc_line))


def _less(on: np.ndarray, rows: Sequence[int]) -> np.ndarray:
    on = on.copy()
    on[list(rows)] = False
    return on
