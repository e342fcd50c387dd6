"""Post-outage flows by the distribution factors of the DC model, applied to the AC flows of a base case."""

from typing import NamedTuple

import numpy as np

from gridstep.model.check.physics import branch_power, series_impedance
from gridstep.studies.contingency.aftermath import Aftermath
from gridstep.studies.contingency.base import BaseCase

SPLIT = 1e-6  # a transfer of which less than this share finds another way has none


class Shift(NamedTuple):
    """After an outage, the flows are those before + lodf @ (those of the opened branches) + offset_mw."""

    opened: np.ndarray
    lodf: np.ndarray  # (branches, opened)
    offset_mw: np.ndarray  # from the change in the injections

    def applied_to(self, flow_mva: np.ndarray) -> np.ndarray:
        return flow_mva + self.lodf @ flow_mva[self.opened] + self.offset_mw


class DistributionFactors:
    def __init__(self, base: BaseCase) -> None:
        from scipy import sparse
        from scipy.sparse.linalg import splu

        branch, on, buses = base.case.branch, base.branch_on, len(base.case.bus)
        impedance = series_impedance(base.case, branch.ratio, branch.shift_deg)[on]
        susceptance = np.zeros(len(on))
        susceptance[on] = np.where(impedance.imag < 0, -1, 1) / (np.abs(impedance) * branch.ratio[on])
        rows = np.repeat(np.arange(len(on)), 2)
        incidence = sparse.csr_array(
            (np.tile([1.0, -1.0], len(on)), (rows, base.ends.ravel())), (len(on), buses)
        )
        self._flow = sparse.diags_array(susceptance) @ incidence
        grounded = sparse.diags_array(1.0 * (base.island == np.arange(buses)))
        self._angles = splu((incidence.T @ self._flow + grounded).tocsc(), permc_spec="MMD_AT_PLUS_A")

    def shift(self, aftermath: Aftermath) -> Shift:
        """The injections change on the intact grid, which unloads any cut; then the branches open."""
        base = aftermath.base
        opened = np.flatnonzero(base.branch_on != aftermath.branch_on)
        opened = opened[aftermath.live[base.ends[opened]].any(axis=1)]
        injection, each = np.zeros((len(aftermath.live), len(opened) + 1)), np.arange(len(opened))
        injection[base.ends[opened, 0], each], injection[base.ends[opened, 1], each] = 1, -1
        if not aftermath.only_reroutes:
            injection[:, -1] = _injection_change(aftermath, opened)
        flows = self._flow @ self._angles.solve(injection)
        left, sizes, right = np.linalg.svd(np.eye(len(opened)) - flows[opened, :-1])
        lodf = flows[:, :-1] @ (right.T / np.where(sizes > SPLIT, sizes, np.inf)) @ left.T
        return Shift(opened, lodf, flows[:, -1] + lodf @ flows[opened, -1])


def _injection_change(aftermath: Aftermath, opened: np.ndarray) -> np.ndarray:
    """By bus, in MW. A dead part stops what it drew, and what a live one cannot make up is spread over it."""
    base, live, flows = aftermath.base, aftermath.live, aftermath.base.result.branch
    change = np.bincount(base.units.bus, aftermath.p_mw - base.units.p_mw, len(live)) * 1.0
    change += np.bincount(
        base.bus_of["load"], base.load_mva.real * (base.on["load"] != aftermath.on["load"]), len(live)
    )
    change *= live
    cut = opened[aftermath.island[base.ends[opened, 0]] != aftermath.island[base.ends[opened, 1]]]
    exported = np.zeros(len(live))
    np.add.at(exported, base.ends[cut], np.outer(flows.p_from_mw[cut] - flows.p_to_mw[cut], [0.5, -0.5]))
    surplus, size = np.bincount(aftermath.island, change + exported), np.bincount(aftermath.island)
    return change - surplus[aftermath.island] / size[aftermath.island]


class Flows:
    """The mean of the power into one end of each branch and out of the other, and its MW to first order."""

    def __init__(self, base: BaseCase) -> None:
        case, bus = base.case, base.result.bus
        self.state = np.column_stack([np.radians(bus.va_deg), np.log(np.where(bus.vm_pu > 0, bus.vm_pu, 1))])
        v_from, v_to = np.exp(self.state @ [1j, 1])[base.ends.T]

        def through(v_from: np.ndarray, v_to: np.ndarray) -> np.ndarray:
            with np.errstate(all="ignore"):
                near, far = branch_power(case, v_from, v_to, case.branch.ratio, case.branch.shift_deg)
                return np.where(base.branch_on, (near - far) * (case.base_mva / 2), 0)

        def slope(at_from: complex, at_to: complex, h: float = 1e-4) -> np.ndarray:
            ahead, behind = (through(v_from * np.exp(k * at_from), v_to * np.exp(k * at_to)) for k in (h, -h))
            return (ahead - behind).real / (2 * h)

        self.mva, by_angle = through(v_from, v_to), slope(1j, 0)
        self.spread_mvar = (
            np.abs(base.result.branch.q_from_mvar + base.result.branch.q_to_mvar) / 2
        )  #: to an end
        #: (branches, end, 2): MW per radian, and per unit of ln|V|
        self.slopes = np.stack([by_angle, slope(1, 0), -by_angle, slope(0, 1)], axis=1).reshape(-1, 2, 2)
