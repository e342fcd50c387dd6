"""From an iterate back to the user's tables: their rows, their ids and their units."""

from functools import cached_property

import numpy as np

from gridstep.engine.kkt import KKT
from gridstep.engine.network import Network
from gridstep.kernels.circuit import Point
from gridstep.kernels.flows import branch_powers
from gridstep.model import result
from gridstep.model.case import BusKind, Control
from gridstep.model.steps import nearest_position, nearest_steps


class Readout:
    """A point of the problem that `kkt` poses. Read it before `kkt` moves on."""

    def __init__(self, network: Network, kkt: KKT, point: Point) -> None:
        self.network, self.case, self.kkt, self.point = network, network.case, kkt, point
        self.problem, self.structure = problem, s = kkt.problem, kkt.structure
        kkt.evaluate(point)
        self.number = s.topology.place[: len(self.case.bus)]
        self.private = np.minimum(
            np.maximum(point.private, problem.lower[s.privates]), problem.upper[s.privates]
        )
        self.sides = point.multiplier[: 2 * s.flows.stop].reshape(-1, 2) * problem.price

    @cached_property
    def bound_price(self) -> np.ndarray:
        """By linear limit, $/h per pu: positive at an upper bound. A fixed variable's is its reduced cost."""
        price = self.sides[: self.structure.angles.stop, 1] - self.sides[: self.structure.angles.stop, 0]
        if len(fixed := self.problem.fixed):
            gradient = np.concatenate([self.kkt.values.residual[:, 1], self.kkt.values.gradient])
            price[fixed] = -gradient[fixed] * self.problem.price
        return price

    def total(self, group: str, rows: int) -> np.ndarray:
        """The sum of a group's variables for each row of its table, in MW or MVAr."""
        if (own := self.structure.groups.get(group)) is None:
            return np.zeros(rows)
        return np.bincount(own.row, self.private[own.variables] * self.case.base_mva, rows)

    def injection(self, group: str) -> np.ndarray:
        """The complex power of a group of constant-power sources at each of the case's buses, in MVA."""
        power = np.zeros(len(self.number), complex)
        if (own := self.structure.groups.get(group)) is not None:
            each = self.problem.injection[own.variables, 0] * self.private[own.variables] * self.case.base_mva
            rows = self.structure.topology.node[self.structure.terminals[own.variables, 0]]
            power.real, power.imag = (
                np.bincount(rows, each.real, len(power)),
                np.bincount(rows, -each.imag, len(power)),
            )
        return power

    def tables(self, shortfall: np.ndarray) -> dict[str, result.Table]:
        """The tables of a `Result`, by field. The load of dead buses is added to the shortfall."""
        return {
            "bus": self._buses(shortfall + self.network.unserved_mva()),
            "gen": self._generators(),
            "branch": self._branches(),
            "transformer": self._transformers(),
            "switched_shunt": self._switched_shunts(),
            "dc_line": self._dc_lines(),
        }

    def _buses(self, shortfall: np.ndarray) -> result.BusResults:
        bus, live, island = self.case.bus, self.network.live, self.network.island
        angle, v, price_p, price_q = self.point.bus.take(self.number, axis=0).T
        u, angle = np.exp(v), np.degrees(angle)
        reference = np.empty(len(bus), int)  # by island: its first reference bus, else its first bus
        for rows in np.arange(len(bus))[::-1], np.flatnonzero(bus.kind == int(BusKind.REFERENCE))[::-1]:
            reference[island[rows]] = rows
        per_mw = live * (self.problem.price / self.case.base_mva) / u
        return result.BusResults(
            id=bus.id,
            vm_pu=u * live,
            va_deg=np.where(live, angle - angle[reference[island]] + bus.va_deg[reference[island]], 0.0),
            lmp_p=price_p * per_mw,
            lmp_q=0.0 - price_q * per_mw,
            shortfall_mw=shortfall.real,
            shortfall_mvar=shortfall.imag,
            vm_price=self.bound_price[self.number] * live / u,
        )

    def _generators(self) -> result.GenResults:
        gen, prices = self.case.gen, {}
        for name in "pq":  # of a unit's cost segments, the dearest is at p_max last, the cheapest at p_min
            own, each = self.structure.groups[name], self.bound_price[self.structure.limits_of(name)]
            lowest, highest = np.full(len(gen), np.inf), np.full(len(gen), -np.inf)
            np.minimum.at(lowest, own.row, each)
            np.maximum.at(highest, own.row, each)
            price = np.where(lowest <= highest, np.maximum(lowest, 0), 0) + np.where(
                lowest <= highest, np.minimum(highest, 0), 0
            )
            prices[f"{name}_price"] = price / self.case.base_mva
        p_mw, q_mvar = self.total("p", len(gen)), self.total("q", len(gen))
        return result.GenResults(bus=gen.bus, id=gen.id, p_mw=p_mw, q_mvar=q_mvar, **prices)

    def _branches(self) -> result.BranchResults:
        branch, s, base = self.case.branch, self.structure, self.case.base_mva
        columns = np.zeros((8, len(branch)))
        branch_powers(self.kkt.circuit, self.kkt.values.phasor, s.branch_row, float(base), columns)
        for side in range(2):
            columns[5 + side][s.branch_row[s.rated]] = self.sides[s.flows, side] / base
        if self.problem.overload_in_mva:
            columns[5:7] *= np.maximum(columns[4] / 100, 1)  # h grows by the loading for each MVA
        columns[7][s.branch_row[s.angled]] = np.radians(self.bound_price[s.angles])
        flows = "p_from_mw", "q_from_mvar", "p_to_mw", "q_to_mvar", "loading_percent"
        names = *flows, "rate_from_price", "rate_to_price", "angle_price"
        return result.BranchResults(
            from_bus=branch.from_bus,
            to_bus=branch.to_bus,
            circuit=branch.circuit,
            **dict(zip(names, columns, strict=True)),
        )

    def _transformers(self) -> result.TransformerResults:
        branch, rows, own = self.case.branch, self.case.branch.transformers, self.structure.groups["setting"]
        ratio, shift_deg, position = branch.ratio[rows], branch.shift_deg[rows], np.zeros(len(rows), int)
        if len(own.row):
            places = np.searchsorted(rows, own.row)
            is_shift = self.structure.setting_is_shift
            setting = self.private[own.variables]
            ratio[places[~is_shift]], shift_deg[places[is_shift]] = (
                np.exp(setting[~is_shift]),
                np.degrees(setting[is_shift]),
            )
        stepped = (branch.control[rows] != int(Control.NONE)) & (branch.positions[rows] > 0)
        if stepped.any():
            setting = np.where(branch.control[rows] == int(Control.SHIFT), shift_deg, ratio)
            position = stepped * (branch.first_position[rows] + nearest_position(branch, rows, setting))
        return result.TransformerResults(
            from_bus=branch.from_bus[rows],
            to_bus=branch.to_bus[rows],
            circuit=branch.circuit[rows],
            ratio=ratio,
            shift_deg=shift_deg,
            position=position,
        )

    def _switched_shunts(self) -> result.SwitchedShuntResults:
        shunt = self.case.switched_shunt
        if not len(shunt):
            return result.SwitchedShuntResults()
        b_mvar = np.where(self.case.energised("switched_shunt"), shunt.b_mvar, 0.0)
        if (own := self.structure.groups.get("shunt")) is not None:
            b_mvar[own.row] = self.private[own.variables] * self.case.base_mva
        return result.SwitchedShuntResults(
            bus=shunt.bus, id=shunt.id, b_mvar=b_mvar, steps=nearest_steps(shunt, b_mvar)
        )

    def _dc_lines(self) -> result.DcLineResults:
        line = self.case.dc_line
        if not len(line):
            return result.DcLineResults()
        sent, lost, q_from, q_to = (
            self.total(name, len(line)) for name in ("dc", "dc_loss", "dc_q_from", "dc_q_to")
        )
        return result.DcLineResults(
            from_bus=line.from_bus,
            to_bus=line.to_bus,
            id=line.id,
            p_from_mw=sent,
            p_to_mw=np.where(self.case.energised("dc_line"), sent * (1 - line.loss_fraction) - lost, 0.0),
            q_from_mvar=q_from,
            q_to_mvar=q_to,
        )
