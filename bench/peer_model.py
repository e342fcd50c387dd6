"""The polar power-balance AC-OPF of a gridstep `Case`, in CasADi. It shares no equation with gridstep.

Whatever cannot vary enters as a constant, and absent features add nothing, so that IPOPT
gets the leanest model of each case. Everything is in per unit and radians.
"""

from dataclasses import dataclass
from typing import Any

import casadi as ca
import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from gridstep import BusKind, Case, Control, ShuntMode
from gridstep.model.options import Options

TABLES = ("gen", "branch", "load", "shunt", "switched_shunt", "dc_line")


@dataclass
class Block:
    """Variables or constraints, with their bounds."""

    expression: ca.MX
    low: Any
    high: Any
    start: Any = 0.0

    def spread(self, name: str) -> np.ndarray:
        return np.broadcast_to(getattr(self, name), self.expression.numel())


def islands(case: Case) -> np.ndarray:
    """The number of each bus's island."""
    branch, size = case.branch.take(case.energised("branch")), len(case.bus)
    ends = case.bus_rows(branch.from_bus), case.bus_rows(branch.to_bus)
    return connected_components(coo_array((np.ones(len(branch)), ends), (size, size)), directed=False)[1]


def live_rows(case: Case) -> dict[str, np.ndarray]:
    """For each table, which rows are in service in an island that has a source."""
    island, line = islands(case), case.dc_line.take(case.energised("dc_line"))
    sources = np.concatenate([case.gen.bus[case.energised("gen")], line.from_bus, line.to_bus])
    live = case.bus.in_service & np.isin(island, island[case.bus_rows(sources)])
    case = case.replace(bus=case.bus.replace(in_service=live))
    return {"bus": live} | {table: case.energised(table) for table in TABLES}


class Model:
    """The problem of a case whose every element is live. In the lifted form, branch flows are variables."""

    def __init__(self, case: Case, options: Options, lifted: bool) -> None:
        self.case, self.options, self.base = case, options, case.base_mva
        self.variables: list[Block] = []
        self.constraints: list[Block] = []
        self.outputs: dict[str, Any] = {}  # by "table.column" of a result, in the user's units
        self._voltages()
        self.p_surplus, self.q_surplus = ca.MX(len(case.bus), 1), ca.MX(len(case.bus), 1)
        generation = self._generators()
        self.losses_mw = generation - self._loads()
        self._shunts()
        self._dc_lines()
        if len(case.branch):
            self._branches(lifted)
        self.objective = self.losses_mw if options.objective == "losses" else self._cost()
        self.require(
            ca.densify(self.p_surplus), 0.0, 0.0
        )  # the balances come last: their multipliers are prices
        self.require(ca.densify(self.q_surplus), 0.0, 0.0)

    def variable(self, size: int, low: Any, high: Any, start: Any = None) -> ca.MX:
        """New variables, which start in the middle of their range unless told otherwise."""
        if start is None:
            start = (np.maximum(low, -1e3) + np.minimum(high, 1e3)) / 2
        self.variables.append(Block(ca.MX.sym(f"x{len(self.variables)}", size), low, high, start))
        return self.variables[-1].expression

    def require(self, expression: ca.MX, low: Any, high: Any, where: np.ndarray | None = None) -> None:
        block = Block(expression, low, high)
        if where is None:
            self.constraints.append(block)
        elif where.any():
            rows = np.flatnonzero(where)
            self.constraints.append(
                Block(_pick(expression, rows), *(block.spread(s)[rows] for s in ("low", "high")))
            )

    def inject(self, bus_ids: np.ndarray, p: Any, q: Any) -> None:
        incidence = _scatter(self.case.bus_rows(bus_ids), len(self.case.bus))
        self.p_surplus += ca.mtimes(incidence, p)
        self.q_surplus += ca.mtimes(incidence, q)

    def vm_at(self, bus_ids: np.ndarray) -> ca.MX:
        return _pick(self.vm, self.case.bus_rows(bus_ids))

    def _voltages(self) -> None:
        bus = self.case.bus
        references_first = np.argsort(bus.kind != BusKind.REFERENCE, kind="stable")
        held = references_first[np.unique(islands(self.case)[references_first], return_index=True)[1]]
        swing = np.full(len(bus), np.inf)
        swing[held] = 0.0
        self.va = self.variable(len(bus), -swing, swing, 0.0)
        self.vm = self.variable(len(bus), bus.vm_min_pu, bus.vm_max_pu, 1.0)
        self.outputs |= {"bus.vm_pu": self.vm, "bus.va_deg": self.va * np.degrees(1)}

    def _generators(self) -> ca.MX:
        gen, base = self.case.gen, self.base
        at_reference = self.case.bus.kind[self.case.bus_rows(gen.bus)] == BusKind.REFERENCE
        held = ~at_reference & self.options.fixed_dispatch
        low, high = np.where(held, gen.p_mw, gen.p_min_mw), np.where(held, gen.p_mw, gen.p_max_mw)
        p = self.variable(len(gen), low / base, high / base)
        q = self.variable(len(gen), gen.q_min_mvar / base, gen.q_max_mvar / base)
        self.inject(gen.bus, p, q)
        self.require(q - p * np.nan_to_num(gen.q_per_p), 0.0, 0.0, np.isfinite(gen.q_per_p))
        curved = gen.pc1_mw != gen.pc2_mw
        share = (p * base - gen.pc1_mw) / np.where(curved, gen.pc2_mw - gen.pc1_mw, 1.0)
        for first, second, low, high in (
            (gen.qc1_min_mvar, gen.qc2_min_mvar, 0.0, np.inf),
            (gen.qc1_max_mvar, gen.qc2_max_mvar, -np.inf, 0.0),
        ):
            self.require(q - (share * (second - first) + first) / base, low, high, curved)
        self.outputs |= {"gen.p_mw": p * base, "gen.q_mvar": q * base}
        return ca.sum1(p) * base

    def _loads(self) -> ca.MX:
        load = self.case.load
        p, q = ca.DM(load.p_mw), ca.DM(load.q_mvar)
        for power, p_part, q_part in (
            (1, load.p_current_mw, load.q_current_mvar),
            (2, load.p_admittance_mw, load.q_admittance_mvar),
        ):
            if p_part.any() or q_part.any():
                scale = self.vm_at(load.bus) ** power
                p, q = p + scale * p_part, q + scale * q_part
        if len(load):
            self.inject(load.bus, -p / self.base, -q / self.base)
        return ca.sum1(p) if len(load) else ca.MX(0)

    def _shunts(self) -> None:
        if len(shunt := self.case.shunt):
            squared = self.vm_at(shunt.bus) ** 2
            self.inject(shunt.bus, squared * (-shunt.g_mw / self.base), squared * (shunt.b_mvar / self.base))
        if len(bank := self.case.switched_shunt):
            blocks = bank.block_steps * bank.block_mvar / self.base
            span = np.minimum(blocks, 0).sum(axis=1), np.maximum(blocks, 0).sum(axis=1)
            b = self._setting(bank.b_mvar / self.base, bank.mode != ShuntMode.LOCKED, *span)
            self.inject(bank.bus, ca.DM(len(bank), 1), b * self.vm_at(bank.bus) ** 2)
            self.outputs["switched_shunt.b_mvar"] = b * self.base

    def _setting(self, present: np.ndarray, adjustable: np.ndarray, low: np.ndarray, high: np.ndarray) -> Any:
        """The present values, with variables in place of those that may move."""
        rows = np.flatnonzero(adjustable & (self.options.controls != "fixed"))
        if not len(rows):
            return ca.DM(present)
        free = self.variable(len(rows), low[rows], high[rows], present[rows])
        return ca.mtimes(_scatter(rows, len(present)), free) + np.where(adjustable, 0.0, present)

    def _dc_lines(self) -> None:
        if not len(line := self.case.dc_line):
            return
        base, size = self.base, len(line)
        low, high = (line.p_mw, line.p_mw) if self.options.fixed_dispatch else (line.p_min_mw, line.p_max_mw)
        sent = self.variable(size, low / base, high / base)
        q_from = self.variable(size, line.q_from_min_mvar / base, line.q_from_max_mvar / base)
        q_to = self.variable(size, line.q_to_min_mvar / base, line.q_to_max_mvar / base)
        delivered = sent * (1 - line.loss_fraction) - line.loss_mw / base
        self.inject(line.from_bus, -sent, q_from)
        self.inject(line.to_bus, delivered, q_to)
        solved = {"p_from_mw": sent, "p_to_mw": delivered, "q_from_mvar": q_from, "q_to_mvar": q_to}
        self.outputs |= {f"dc_line.{name}": value * base for name, value in solved.items()}

    def _branches(self, lifted: bool) -> None:
        branch, rows = self.case.branch, self.case.bus_rows
        span = branch.setting_min, branch.setting_max
        ratio = self._setting(branch.ratio, branch.control == Control.RATIO, *span)
        shift = self._setting(
            np.radians(branch.shift_deg), branch.control == Control.SHIFT, *np.radians(span)
        )
        self.outputs |= {"branch.ratio": ratio, "branch.shift_deg": shift * np.degrees(1)}

        v_from, v_to = self.vm_at(branch.from_bus), self.vm_at(branch.to_bus)
        angle = _pick(self.va, rows(branch.from_bus)) - _pick(self.va, rows(branch.to_bus))
        low, high = np.radians(branch.angle_min_deg), np.radians(branch.angle_max_deg)
        self.require(angle, low, high, np.isfinite(low) | np.isfinite(high))

        g, b = self._series_admittance(ratio, shift * np.degrees(1))
        across, product = angle - shift, v_from * v_to
        real, imag = product * ca.cos(across), product * ca.sin(across)
        g_mutual, b_mutual, b_own = g / ratio, b / ratio, b + branch.b_pu / 2
        rate_mva, is_current = self.options.ratings(self.case)
        rate = rate_mva / self.base
        for end, squared, g_self, b_self, sine in (
            ("from", v_from**2, g / ratio**2 + branch.g_from_pu, b_own / ratio**2 + branch.b_from_pu, imag),
            ("to", v_to**2, g + branch.g_to_pu, b_own + branch.b_to_pu, -imag),
        ):
            p = squared * g_self - g_mutual * real - b_mutual * sine
            q = b_mutual * real - squared * b_self - g_mutual * sine
            if lifted:
                p, q = (self._lift(flow, np.where(is_current, np.inf, rate)) for flow in (p, q))
            self.inject(getattr(branch, f"{end}_bus"), -p, -q)
            apparent = p**2 + q**2
            self.require(apparent, -np.inf, rate**2, np.isfinite(rate) & ~is_current)
            self.require(apparent / squared, -np.inf, rate**2, np.isfinite(rate) & is_current)
            self.outputs |= {f"branch.p_{end}_mw": p * self.base, f"branch.q_{end}_mvar": q * self.base}

    def _lift(self, flow: ca.MX, bound: np.ndarray) -> ca.MX:
        variable = self.variable(len(bound), -bound, bound, 0.0)
        self.require(variable - flow, 0.0, 0.0)
        return variable

    def _series_admittance(self, ratio: Any, shift_deg: Any) -> tuple[Any, Any]:
        branch, tables = self.case.branch, self.case.correction
        r, x = ca.DM(branch.r_pu), ca.DM(branch.x_pu)
        for table in np.unique(branch.correction[branch.correction >= 0]):
            rows, given = np.flatnonzero(branch.correction == table), np.isfinite(tables.at[table])
            setting, at = _pick(shift_deg if tables.by_shift[table] else ratio, rows), tables.at[table, given]
            real = _interpolate(setting, at, tables.factor_real[table, given]) - 1
            imag = tables.factor_imag[table, given] if tables.factor_imag.shape[1] else np.zeros(len(at))
            imag, onto = _interpolate(setting, at, np.nan_to_num(imag)), _scatter(rows, len(branch))
            r = r + ca.mtimes(onto, real * branch.r_pu[rows] - imag * branch.x_pu[rows])
            x = x + ca.mtimes(onto, real * branch.x_pu[rows] + imag * branch.r_pu[rows])
        squared = r**2 + x**2
        return r / squared, -x / squared

    def _cost(self) -> ca.MX:
        gen, line = self.case.gen, self.case.dc_line
        cost = self._price("gen.p_mw", gen.cost, gen.cost_points_mw, gen.cost_points_per_h)
        cost += self._price("gen.q_mvar", gen.q_cost, gen.q_cost_points_mvar, gen.q_cost_points_per_h)
        if len(line):
            cost += self._price("dc_line.p_from_mw", line.cost, line.cost_points_mw, line.cost_points_per_h)
        return cost

    def _price(self, output: str, polynomial: np.ndarray, points: np.ndarray, costs: np.ndarray) -> ca.MX:
        """The polynomials, plus one variable per curve that lies above the line of each of its segments."""
        amount, total = self.outputs[output], ca.MX(0)
        for power, coefficients in enumerate(polynomial.T):
            if coefficients.any():
                total += ca.dot(coefficients, amount**power)
        unit, segment = np.nonzero(np.diff(points) > 0)
        if len(unit):
            curves, curve = np.unique(unit, return_inverse=True)
            height = self.variable(len(curves), -np.inf, np.inf, np.nanmax(costs[curves], axis=1) / self.base)
            slope = np.diff(costs)[unit, segment] / np.diff(points)[unit, segment]
            line = (_pick(amount, unit) - points[unit, segment]) * slope + costs[unit, segment]
            self.require(_pick(height, curve) - line / self.base, 0.0, np.inf)
            total += ca.sum1(height) * self.base
        return total


def _pick(column: Any, rows: np.ndarray) -> Any:
    return column[rows.tolist(), 0]


def _scatter(rows: np.ndarray, size: int) -> ca.DM:
    """The matrix that adds entry k of a vector to row rows[k]."""
    return ca.DM(ca.Sparsity.triplet(size, len(rows), rows.tolist(), list(range(len(rows)))), 1.0)


def _interpolate(x: Any, at: np.ndarray, values: np.ndarray) -> Any:
    """Linear between the points and constant beyond them, as a sum of ramps."""
    total = ca.DM.ones(x.numel()) * values[0]
    for left, right, rise in zip(at, at[1:], np.diff(values), strict=False):
        total = total + rise * (
            ca.fmin(ca.fmax((x - left) / (right - left), 0), 1) if right > left else x >= left
        )
    return total
