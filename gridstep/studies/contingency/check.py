"""The independent check of a post-outage state: plain NumPy on the user's tables, as in `model.check`."""

from typing import NamedTuple

import numpy as np

from gridstep.model.check.audit import outside
from gridstep.model.check.physics import branch_power, load_power
from gridstep.studies.contingency.aftermath import Aftermath
from gridstep.studies.contingency.problem import State


class Checked(NamedTuple):
    max_violation_pu: float  # of the contingency OPF's constraints; inf if anything is NaN
    from_mva: np.ndarray  # complex, into each branch
    to_mva: np.ndarray
    use_mva: np.ndarray  # what the rating limits, at the worse end


def check_state(aftermath: Aftermath, state: State) -> Checked:
    """Does each bus balance with the violation that the state reports, and does every limit hold?"""
    base, on, live = aftermath.base, aftermath.branch_on, aftermath.live
    case, (near, far), vm = base.case, base.ends.T, state.vm_pu
    with np.errstate(all="ignore"):
        voltage = np.empty(len(vm), complex)
        voltage.real, voltage.imag = vm * np.cos(state.va_rad), vm * np.sin(state.va_rad)
        flows = branch_power(case, voltage[near], voltage[far], case.branch.ratio, case.branch.shift_deg)
        from_mva, to_mva = (np.where(on, flow * case.base_mva, 0) for flow in flows)
        by_current = base.rate_is_current & on
        use = np.maximum(
            *(np.abs(s) / np.where(by_current, vm[end], 1) for s, end in [(from_mva, near), (to_mva, far)])
        )

    held, across = base.held(aftermath.unit_on), np.degrees(state.va_rad[near] - state.va_rad[far])
    missing = _missing_mva(aftermath, state, from_mva, to_mva) - state.violation_mva
    excesses = [
        np.maximum(np.abs(missing.real), np.abs(missing.imag))[live] / case.base_mva,
        np.where(held, np.abs(vm - base.result.bus.vm_pu), outside(vm, *base.vm_limits))[live],
        np.where(
            aftermath.unit_on, outside(state.q_mvar, *base.q_limits(aftermath.p_mw)), np.abs(state.q_mvar)
        )
        / case.base_mva,
        np.radians(outside(across, case.branch.angle_min_deg, case.branch.angle_max_deg))[on],
    ]
    if base.emergency_limits:
        excesses.append((use - base.rate_mva) / case.base_mva)
    largest = float(np.max([each.max(initial=0) for each in excesses]))
    return Checked(np.inf if np.isnan(largest) else largest, from_mva, to_mva, use)


def _missing_mva(aftermath: Aftermath, state: State, from_mva: np.ndarray, to_mva: np.ndarray) -> np.ndarray:
    """What each bus gives out beyond what it takes in."""
    base, on = aftermath.base, aftermath.on
    case, vm = base.case, {name: state.vm_pu[buses] for name, buses in base.bus_of.items()}
    load_mw, load_mvar = load_power(case, vm["load"])
    drawn = {
        "load": load_mw + 1j * load_mvar,
        "shunt": (case.shunt.g_mw - 1j * case.shunt.b_mvar) * vm["shunt"] ** 2,
        "switched_shunt": -1j * case.switched_shunt.b_mvar * vm["switched_shunt"] ** 2,
    }
    missing = np.zeros(len(case.bus), complex)
    for name, power in drawn.items():
        np.add.at(missing, base.bus_of[name], power * on[name])
    np.add.at(missing, base.ends[:, 0], from_mva)
    np.add.at(missing, base.ends[:, 1], to_mva)
    np.subtract.at(missing, base.units.bus, (aftermath.p_mw + 1j * state.q_mvar) * aftermath.unit_on)
    return missing
