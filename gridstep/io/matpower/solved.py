"""A result and its case as MATPOWER's tables, in a state that any power flow finds already solved."""

from collections.abc import Mapping
from enum import IntEnum
from typing import Any

import numpy as np

from gridstep.io.matpower.columns import NONE, PV, REF, Branch, Bus, DcLine, Gen
from gridstep.io.matpower.convert import q_per_p
from gridstep.io.matpower.costs import Curves, cost_table
from gridstep.model.case import Case, Control
from gridstep.model.check.physics import series_impedance
from gridstep.model.connectivity import island_labels
from gridstep.model.result import Result


class SolvedTables:
    """`fields` is the MATPOWER case. `notes` says where the format could not hold the case as it is."""

    def __init__(self, case: Case, result: Result) -> None:
        self._case, self._result = case, result
        self._priced = result.study != "power_flow"
        self._live = case.bus.in_service & (result.bus.vm_pu != 0)
        self._vm = np.where(self._live, result.bus.vm_pu, case.bus.vm_pu)
        self.notes: list[str] = []
        self.fields: dict[str, Any] = {"version": "2", "baseMVA": case.base_mva}
        self.fields |= {"bus": self._bus(), "gen": self._gen(), "branch": self._branch()}
        self._add_costs()
        self._add_dc_lines()
        if (case.bus.name != "").any():
            self.fields["bus_name"] = case.bus.name.astype(object)[:, None]

    def _bus(self) -> np.ndarray:
        bus, solved = self._case.bus, self._result.bus
        load, shunt = self._loads(), self._shunts()
        columns = {
            "BUS_I": bus.id,
            "BUS_TYPE": self._bus_types(),
            "PD": load.real,
            "QD": load.imag,
            "GS": shunt.real,
            "BS": shunt.imag,
            "BUS_AREA": bus.area,
            "VM": self._vm,
            "VA": np.where(self._live, solved.va_deg, bus.va_deg),
            "BASE_KV": bus.base_kv,
            "ZONE": bus.zone,
            "VMAX": bus.vm_max_pu,
            "VMIN": bus.vm_min_pu,
        }
        if self._priced:
            columns |= {"LAM_P": solved.lmp_p, "LAM_Q": solved.lmp_q}
            columns |= _multipliers(solved.vm_price, "MU_VMAX", "MU_VMIN")
        return _matrix(Bus, len(bus), columns)

    def _loads(self) -> np.ndarray:
        load, solved = self._case.load, self._result.bus
        constant = self._at_buses(load.bus, load.p_mw + 1j * load.q_mvar, load.in_service)
        current = self._at_buses(load.bus, load.p_current_mw + 1j * load.q_current_mvar, load.in_service)
        shortfall = np.where(self._live, solved.shortfall_mw + 1j * solved.shortfall_mvar, 0)
        self._note(current, "PD and QD include constant-current load, at the solved voltage.")
        self._note(load.is_converter & load.in_service, "PD and QD include DC and FACTS terminals.")
        self._note(shortfall, f"PD and QD leave out a shortfall of {shortfall.real.sum():.6g} MW in all.")
        return constant + current * self._vm - shortfall

    def _shunts(self) -> np.ndarray:
        """GS + jBS of every bus."""
        case = self._case
        load, shunt, switched, branch = case.load, case.shunt, case.switched_shunt, case.branch
        fixed = self._at_buses(shunt.bus, shunt.g_mw + 1j * shunt.b_mvar, shunt.in_service)
        loads = self._at_buses(load.bus, load.p_admittance_mw - 1j * load.q_admittance_mvar, load.in_service)
        steps = self._at_buses(switched.bus, 1j * self._result.switched_shunt.b_mvar, switched.in_service)
        on = case.energised("branch")
        ends = self._at_buses(branch.from_bus, branch.g_from_pu + 1j * branch.b_from_pu, on)
        ends += self._at_buses(branch.to_bus, branch.g_to_pu + 1j * branch.b_to_pu, on)
        self._note(loads, "GS and BS include constant-admittance load.")
        self._note(switched.in_service, "BS includes the switched shunts, fixed at their solved settings.")
        self._note(ends, "GS and BS include line end shunts and magnetising; the branch flows do not.")
        return fixed + loads + steps + ends * case.base_mva

    def _bus_types(self) -> np.ndarray:
        """A power flow needs a reference bus with a running unit in each island."""
        case = self._case
        types = np.where(self._live, case.bus.kind, NONE)
        self._note(case.bus.in_service & ~self._live, "Buses that no source reaches are of type 4.")
        island = island_labels(case, case.energised("branch"))
        units = np.flatnonzero(case.energised("gen"))
        sources = case.bus_rows(case.gen.bus[units[np.argsort(-case.gen.p_max_mw[units], kind="stable")]])
        orphans = sources[~np.isin(island[sources], island[sources[types[sources] == REF]])]
        chosen = orphans[np.unique(island[orphans], return_index=True)[1]]
        types[(types == REF) & np.isin(island, island[chosen])] = PV
        types[chosen] = REF
        self._note(len(chosen), "An island with no unit at a reference bus has one at its largest unit.")
        return types

    def _gen(self) -> np.ndarray:
        gen, solved, on = self._case.gen, self._result.gen, self._case.energised("gen")
        columns = {
            "GEN_BUS": gen.bus,
            "PG": solved.p_mw,
            "QG": solved.q_mvar,
            "QMAX": gen.q_max_mvar,
            "QMIN": gen.q_min_mvar,
            "VG": np.where(on, self._vm_at(gen.bus), gen.vm_set_pu),
            "MBASE": self._case.base_mva,
            "GEN_STATUS": gen.in_service,
            "PMAX": gen.p_max_mw,
            "PMIN": gen.p_min_mw,
            "PC1": gen.pc1_mw,
            "PC2": gen.pc2_mw,
            "QC1MIN": gen.qc1_min_mvar,
            "QC1MAX": gen.qc1_max_mvar,
            "QC2MIN": gen.qc2_min_mvar,
            "QC2MAX": gen.qc2_max_mvar,
            "APF": 0.0,
        }
        if self._priced:
            columns |= _multipliers(solved.p_price, "MU_PMAX", "MU_PMIN")
            columns |= _multipliers(solved.q_price, "MU_QMAX", "MU_QMIN")
        table = _matrix(Gen, len(gen), columns)
        differs = on & ~np.isclose(q_per_p(table), gen.q_per_p, equal_nan=True)
        self._note(differs, "MATPOWER's rule for dispatchable loads ties Q to P otherwise than the case.")
        remote = on & (gen.regulated_bus != 0) & (gen.regulated_bus != gen.bus)
        self._note(remote, "Units that regulated a remote bus hold their own bus at its solved voltage.")
        return table

    def _branch(self) -> np.ndarray:
        case, branch, solved = self._case, self._case.branch, self._result.branch
        transformers, ratio, shift = branch.transformers, branch.ratio.copy(), branch.shift_deg.copy()
        ratio[transformers] = self._result.transformer.ratio
        shift[transformers] = self._result.transformer.shift_deg
        impedance = series_impedance(case, ratio, shift)
        pinned = (branch.angle_min_deg == 0) & (branch.angle_max_deg == 0)  # (0, 0) would mean no limit
        columns = {
            "F_BUS": branch.from_bus,
            "T_BUS": branch.to_bus,
            "BR_R": impedance.real,
            "BR_X": impedance.imag,
            "BR_B": branch.b_pu,
            "RATE_A": np.nan_to_num(branch.rate_mva, posinf=0),
            "RATE_C": np.nan_to_num(branch.rate_emergency_mva, posinf=0),
            "TAP": np.where(np.isin(np.arange(len(branch)), transformers), ratio, 0),
            "SHIFT": shift,
            "BR_STATUS": branch.in_service,
            "ANGMIN": np.where(pinned, -1e-12, np.maximum(branch.angle_min_deg, -360)),
            "ANGMAX": np.minimum(branch.angle_max_deg, 360),
        } | self._flows()
        if self._priced:
            columns |= {"MU_SF": solved.rate_from_price, "MU_ST": solved.rate_to_price}
            columns |= _multipliers(solved.angle_price, "MU_ANGMAX", "MU_ANGMIN")
        self._note(branch.control != Control.NONE, "Taps and shifters are fixed at their solved settings.")
        self._note(branch.correction >= 0, "BR_R and BR_X include impedance correction at those settings.")
        self._note(branch.rate_is_current, "Ratings that limit current are given as MVA at 1 pu.")
        return _matrix(Branch, len(branch), columns)

    def _flows(self) -> dict[str, np.ndarray]:
        """Into each branch, less what its end shunts draw: they have moved to the buses."""
        case, branch, solved = self._case, self._case.branch, self._result.branch
        scale, vm = case.base_mva * case.energised("branch"), self._result.bus.vm_pu
        at_from, at_to = (scale * vm[case.bus_rows(end)] ** 2 for end in (branch.from_bus, branch.to_bus))
        return {
            "PF": solved.p_from_mw - branch.g_from_pu * at_from,
            "QF": solved.q_from_mvar + branch.b_from_pu * at_from,
            "PT": solved.p_to_mw - branch.g_to_pu * at_to,
            "QT": solved.q_to_mvar + branch.b_to_pu * at_to,
        }

    def _add_costs(self) -> None:
        gen, line, result = self._case.gen, self._case.dc_line, self._result
        active = Curves(gen.cost, gen.cost_points_mw, gen.cost_points_per_h), result.gen.p_mw
        reactive = Curves(gen.q_cost, gen.q_cost_points_mvar, gen.q_cost_points_per_h), result.gen.q_mvar
        transfer = Curves(line.cost, line.cost_points_mw, line.cost_points_per_h), result.dc_line.p_from_mw
        if reactive[0].given or active[0].given:
            self.fields["gencost"] = cost_table([active, reactive] if reactive[0].given else [active])
        if transfer[0].given:
            self.fields["dclinecost"] = cost_table([transfer])
        mixed = [curves.mixed.any() for curves, _ in (active, reactive, transfer)]
        self._note(mixed, "A polynomial beside a piecewise-linear cost is added to it as its tangent.")

    def _add_dc_lines(self) -> None:
        line, solved, on = self._case.dc_line, self._result.dc_line, self._case.energised("dc_line")
        if not len(line):
            return
        columns = {
            "F_BUS": line.from_bus,
            "T_BUS": line.to_bus,
            "BR_STATUS": line.in_service,
            "PF": solved.p_from_mw,
            "PT": solved.p_to_mw,
            "QF": solved.q_from_mvar,
            "QT": solved.q_to_mvar,
            "VF": np.where(on, self._vm_at(line.from_bus), line.vm_from_pu),
            "VT": np.where(on, self._vm_at(line.to_bus), line.vm_to_pu),
            "PMIN": line.p_min_mw,
            "PMAX": line.p_max_mw,
            "QMINF": line.q_from_min_mvar,
            "QMAXF": line.q_from_max_mvar,
            "QMINT": line.q_to_min_mvar,
            "QMAXT": line.q_to_max_mvar,
            "LOSS0": line.loss_mw,
            "LOSS1": line.loss_fraction,
        }
        self.fields["dcline"] = _matrix(DcLine, len(line), columns)
        self._note(on, "MATPOWER uses the DC lines only after: mpc = toggle_dcline(mpc, 'on');")

    def _at_buses(self, ids: np.ndarray, values: np.ndarray, on: np.ndarray) -> np.ndarray:
        totals = np.zeros(len(self._case.bus), complex)
        np.add.at(totals, self._case.bus_rows(ids[on]), values[on])
        return totals

    def _vm_at(self, ids: np.ndarray) -> np.ndarray:
        return self._vm[self._case.bus_rows(ids)]

    def _note(self, applies: Any, note: str) -> None:
        if np.any(applies):
            self.notes.append(note)


def _multipliers(price: np.ndarray, upper: str, lower: str) -> dict[str, np.ndarray]:
    return {upper: np.maximum(price, 0), lower: np.maximum(-price, 0)}


def _matrix(layout: type[IntEnum], rows: int, columns: Mapping[str, Any]) -> np.ndarray:
    table = np.zeros((rows, max(layout[name] for name in columns) + 1))
    for name, values in columns.items():
        table[:, layout[name]] = values
    return table
