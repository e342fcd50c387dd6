"""Flows, loads and costs in plain NumPy, from the user's data.

This is the check's own statement of the model. The engine must never use it: two independent
statements that agree are what makes a result trustworthy.
"""

import numpy as np

from gridstep.model.case import Case


def branch_power(
    case: Case, v_from: np.ndarray, v_to: np.ndarray, ratio: np.ndarray, shift_deg: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The complex power into each branch at its from and to ends, in pu, at these voltages and settings."""
    branch = case.branch
    v_inner = v_from * (1 / ratio)  # behind the ideal transformer, which passes power on unchanged
    shifted = np.flatnonzero(shift_deg != 0)
    v_inner[shifted] *= np.exp(-1j * np.radians(shift_deg[shifted]))

    current = v_inner - v_to
    current /= series_impedance(case, ratio, shift_deg)
    np.conjugate(current, out=current)
    s_from, s_to = v_inner * current, v_to * current
    np.negative(s_to, out=s_to)

    half_charging = branch.b_pu / 2
    s_from.imag -= half_charging * _squared(v_inner)
    s_to.imag -= half_charging * _squared(v_to)
    ends = (s_from, v_from, branch.g_from_pu, branch.b_from_pu), (s_to, v_to, branch.g_to_pu, branch.b_to_pu)
    for power, voltage, g, b in ends:
        if len(rows := np.flatnonzero((g != 0) | (b != 0))):
            power[rows] += (g[rows] - 1j * b[rows]) * _squared(voltage[rows])
    return s_from, s_to


def _squared(voltage: np.ndarray) -> np.ndarray:
    return np.square(voltage.real) + np.square(voltage.imag)


def series_impedance(case: Case, ratio: np.ndarray, shift_deg: np.ndarray) -> np.ndarray:
    """Each branch's r + jx in pu, with its impedance correction at these settings."""
    branch, tables = case.branch, case.correction
    impedance = np.empty(len(branch), complex)
    impedance.real, impedance.imag = branch.r_pu, branch.x_pu
    if not len(tables):
        return impedance
    corrected = np.flatnonzero((branch.correction >= 0) & case.energised("branch"))
    for table in np.unique(branch.correction[corrected]):
        rows, points = corrected[branch.correction[corrected] == table], np.isfinite(tables.at[table])
        factor = tables.factor_real[table, points].astype(complex)
        if tables.factor_imag.shape[1]:
            factor.imag = np.nan_to_num(tables.factor_imag[table, points])
        setting = shift_deg if tables.by_shift[table] else ratio
        impedance[rows] *= np.interp(setting[rows], tables.at[table, points], factor)
    return impedance


def load_power(case: Case, vm_pu: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The MW and MVAr of each load, given the voltage at each load."""
    load = case.load
    p_mw = load.p_mw + vm_pu * (load.p_current_mw + vm_pu * load.p_admittance_mw)
    q_mvar = load.q_mvar + vm_pu * (load.q_current_mvar + vm_pu * load.q_admittance_mvar)
    return p_mw, q_mvar


def cost_per_h(
    output: np.ndarray, polynomial: np.ndarray, points: np.ndarray, points_per_h: np.ndarray
) -> np.ndarray:
    """Each row's polynomial plus its piecewise-linear curve, at its output."""
    cost = np.zeros(len(output))
    for coefficient in polynomial.T[::-1]:
        cost = cost * output + coefficient
    return cost + curve_per_h(output, points, points_per_h) if points.shape[1] > 1 else cost


def curve_per_h(output: np.ndarray, points: np.ndarray, points_per_h: np.ndarray) -> np.ndarray:
    """The highest of the lines through each row's segments; 0 for a row that has none."""
    lines = points_per_h[:, :-1] + slopes(points, points_per_h) * (output[:, None] - points[:, :-1])
    highest = np.fmax.reduce(lines, axis=1)
    return np.where(np.isnan(highest), 0.0, highest)


def slopes(points: np.ndarray, points_per_h: np.ndarray) -> np.ndarray:
    """The slope of each segment; NaN for padding and between repeated points."""
    width = np.diff(points)
    return np.diff(points_per_h) / np.where(width > 0, width, np.nan)
