"""From voltages to operating points: what each generator gives, and what that costs."""

import numpy as np

from gridstep.model.case import Generators
from gridstep.model.check.physics import cost_per_h
from gridstep.model.landscape import Points
from gridstep.studies.bounds.devices import active_limits
from gridstep.studies.polynomial.quadratic import polar
from gridstep.studies.space.controls import Controls

_SLICES = 2000  # of each unit's range, in the merit order of a bus with several


def tabulate(controls: Controls, voltages: np.ndarray) -> Points:
    """The operating point at each row of voltages, all in component 0."""
    network, case = controls.network, controls.network.case
    rows, n, limits = network.rows("gen"), network.size, np.array(active_limits(network))
    gen, values = case.gen.take(rows), controls.quantities(voltages)
    generated = (values[:, n : 2 * n] + 1j * values[:, 2 * n : 3 * n] + network.demand) * case.base_mva
    p_mw, q_mvar = np.zeros((2, len(voltages), len(case.gen)))
    for node in controls.sources:
        here, total = controls.unit_nodes == node, generated[:, node]
        units, q_limits = gen.take(here), np.array([gen.q_min_mvar[here], gen.q_max_mvar[here]])
        p_mw[:, rows[here]] = _share(total.real, limits[:, here], units)
        q_mvar[:, rows[here]] = _share(total.imag, q_limits, None)
    if network.options.objective == "cost":
        objective = sum(_cost(case.gen, row, p_mw[:, row]) for row in rows)
    else:
        served = network.demand.real + values[:, :n] * network.loads["admittance"].real
        objective = p_mw.sum(axis=1) - served.sum(axis=1) * case.base_mva
    vm_pu, va_deg = polar(network, voltages)
    return Points(
        objective=objective,
        component=np.zeros(len(voltages), int),
        p_mw=p_mw,
        q_mvar=q_mvar,
        vm_pu=vm_pu,
        va_deg=va_deg,
    )


def _cost(gen: Generators, row: int, p_mw: np.ndarray) -> np.ndarray:
    return cost_per_h(p_mw, gen.cost[[row]], gen.cost_points_mw[[row]], gen.cost_points_per_h[[row]])


def _share(total: np.ndarray, limits: np.ndarray, priced: Generators | None) -> np.ndarray:
    """Split a bus's output among its units: in merit order if `priced`, else by their ranges."""
    count = limits.shape[1]
    if count == 1:
        return total[:, None]
    reach = abs(total).max(initial=0) + abs(limits[np.isfinite(limits)]).sum() + 1
    least, most = limits.clip(-reach, reach)
    levels = np.linspace(least, most, _SLICES + 1)
    widths = np.diff(levels, axis=0)
    merit = np.zeros(widths.shape)
    if priced is not None:
        costs = np.column_stack([_cost(priced, unit, levels[:, unit]) for unit in range(count)])
        merit = np.diff(costs, axis=0) / widths.clip(1e-12)
    order = np.argsort(merit.ravel(), kind="stable")
    added = widths.ravel()[order, None] * (order[:, None] % count == np.arange(count))
    outputs = np.vstack([levels[0], added]).cumsum(axis=0)
    return np.column_stack([np.interp(total, outputs.sum(axis=1), output) for output in outputs.T])
