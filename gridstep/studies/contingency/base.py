"""The base case as an outage finds it: every setting and every active power at its solved value."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from gridstep.engine.network import Network
from gridstep.engine.topology import islands
from gridstep.model.case import Case
from gridstep.model.check.physics import load_power
from gridstep.model.options import Options
from gridstep.model.result import Result

AT_LIMIT_PU = 1e-4  # a unit this close to a reactive limit no longer holds its voltage


class Units(NamedTuple):
    """The generators, then the DC lines' from ends, then their to ends. Powers are injections."""

    bus: np.ndarray  # row
    on: np.ndarray
    p_mw: np.ndarray
    q_mvar: np.ndarray


class BaseCase:
    """`case` is the user's with the solved settings, less any load shed. Arrays are by its rows."""

    def __init__(self, case: Case, result: Result, emergency_limits: bool) -> None:
        self.result, self.emergency_limits = result, emergency_limits
        self.case = case = _served(at_settings(case, result), result)
        self.network = Network(case)
        self.ends = np.column_stack([case.bus_rows(case.branch.from_bus), case.bus_rows(case.branch.to_bus)])
        self.branch_on = np.isin(np.arange(len(case.branch)), self.network.branches)
        self.island = islands(len(case.bus), self.ends[self.branch_on])  #: each dead bus is its own
        self.rate_mva, self.rate_is_current = emergency_ratings(case, result.options)
        self.units = _units(case, result)
        self.generators = slice(0, len(case.gen))

        tables = "load", "shunt", "switched_shunt"
        self.bus_of = {name: case.bus_rows(getattr(case, name).bus) for name in tables}
        self.on = {name: case.energised(name) & self.network.live[self.bus_of[name]] for name in tables}
        p_mw, q_mvar = load_power(case, result.bus.vm_pu[self.bus_of["load"]])
        self.load_mva = p_mw + 1j * q_mvar  #: by load, at its base voltage

    @cached_property
    def vm_limits(self) -> tuple[np.ndarray, np.ndarray]:
        """The limits that hold after an outage, at a bus whose voltage is free."""
        bus = self.case.bus
        if not self.emergency_limits:
            return bus.vm_min_pu, bus.vm_max_pu
        return _or_else(bus.vm_min_emergency_pu, bus.vm_min_pu), _or_else(
            bus.vm_max_emergency_pu, bus.vm_max_pu
        )

    @cached_property
    def regulating(self) -> np.ndarray:
        """By unit: it has reactive power to spare both ways, and so holds the voltage of its bus."""
        (least, most), q, margin = self.q_limits(self.units.p_mw), self.units.q_mvar, AT_LIMIT_PU
        return self.units.on & (np.minimum(q - least, most - q) > margin * self.case.base_mva)

    def held(self, unit_on: np.ndarray) -> np.ndarray:
        """By bus: one of these units holds its voltage."""
        held = np.zeros(len(self.case.bus), bool)
        held[self.units.bus[self.regulating & unit_on]] = True
        return held

    def q_limits(self, p_mw: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each unit's range of MVAr at this active power, within its capability curve or power factor."""
        gen, line, p_mw = self.case.gen, self.case.dc_line, p_mw[self.generators]
        least = np.concatenate([gen.q_min_mvar, line.q_from_min_mvar, line.q_to_min_mvar])
        most = np.concatenate([gen.q_max_mvar, line.q_from_max_mvar, line.q_to_max_mvar])
        if len(k := np.flatnonzero(gen.pc1_mw != gen.pc2_mw)):
            share = (p_mw[k] - gen.pc1_mw[k]) / (gen.pc2_mw[k] - gen.pc1_mw[k])
            floor = gen.qc1_min_mvar[k] + share * (gen.qc2_min_mvar[k] - gen.qc1_min_mvar[k])
            ceiling = gen.qc1_max_mvar[k] + share * (gen.qc2_max_mvar[k] - gen.qc1_max_mvar[k])
            least[k] = np.maximum(least[k], floor)
            most[k] = np.maximum(np.minimum(most[k], ceiling), least[k])
        if len(k := np.flatnonzero(np.isfinite(gen.q_per_p))):
            least[k] = most[k] = gen.q_per_p[k] * p_mw[k]
        return least, most


def at_settings(case: Case, result: Result) -> Case:
    """The case with its taps, shifts and switched shunts where a result has put them."""
    ratio, shift_deg, rows = case.branch.ratio.copy(), case.branch.shift_deg.copy(), case.branch.transformers
    ratio[rows], shift_deg[rows] = result.transformer.ratio, result.transformer.shift_deg
    shunt, solved = case.switched_shunt, result.switched_shunt
    return case.replace(
        branch=case.branch.replace(
            ratio=ratio, shift_deg=shift_deg, is_transformer=np.isin(np.arange(len(ratio)), rows)
        ),
        switched_shunt=shunt.replace(b_mvar=np.where(shunt.in_service, solved.b_mvar, shunt.b_mvar)),
    )


def emergency_ratings(case: Case, options: Options) -> tuple[np.ndarray, np.ndarray]:
    """As `Options.ratings`, with the emergency rating wherever a branch has one."""
    rate = _or_else(case.branch.rate_emergency_mva, case.branch.rate_mva)
    return options.ratings(case.replace(branch=case.branch.replace(rate_mva=rate)))


def _or_else(given: np.ndarray, default: np.ndarray) -> np.ndarray:
    return np.where(np.isnan(given), default, given)


def _served(case: Case, result: Result) -> Case:
    """The case less the share of each bus's constant-power load that a result sheds."""
    if result.options.shed_price is None:
        return case
    load, buses = case.load, case.bus_rows(case.load.bus)
    sheddable = case.energised("load") & ~load.is_converter
    total = np.bincount(buses, load.p_mw * sheddable, len(case.bus))[buses]
    kept = 1 - sheddable * result.bus.shortfall_mw[buses] / np.where(total > 0, total, np.inf)
    return case.replace(load=load.replace(p_mw=load.p_mw * kept, q_mvar=load.q_mvar * kept))


def _units(case: Case, result: Result) -> Units:
    gen, line, line_on = result.gen, result.dc_line, case.energised("dc_line")
    return Units(
        bus=case.bus_rows(np.concatenate([gen.bus, line.from_bus, line.to_bus])),
        on=np.concatenate([case.energised("gen"), line_on, line_on]),
        p_mw=np.concatenate([gen.p_mw, -line.p_from_mw, line.p_to_mw]),
        q_mvar=np.concatenate([gen.q_mvar, line.q_from_mvar, line.q_to_mvar]),
    )
