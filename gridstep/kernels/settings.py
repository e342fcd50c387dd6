"""Derivatives in the setting of a tap or a phase shifter.

A branch's current is linear in its admittances, so their derivatives pass through the same circuit.
"""

import numpy as np

from gridstep.kernels.blocks import add
from gridstep.kernels.circuit import (
    Circuit,
    Point,
    Values,
    dual,
    end_terms,
    flow_terms,
    inner,
    lagging,
    spring,
)
from gridstep.kernels.jit import in_place
from gridstep.kernels.simd import splat, store, vector


@in_place
def differentiate_settings(
    c: Circuit,
    p: Point,
    v: Values,
    branch: np.ndarray,
    first: np.ndarray,
    second: np.ndarray,
    weight: np.ndarray,
) -> None:
    """Complete each setting's gradient, curvature, coupling and flow slopes, after `evaluate`.

    `first` and `second` are the derivatives of its branch's admittances; `weight` is by row.
    """
    for s in range(len(branch)):
        k, own = branch[s], len(c.exponent) + s
        store(v.coupling, 2 * own, splat(0.0))
        store(v.coupling, 2 * own + 1, splat(0.0))
        for side in range(2):
            a, b, limit = c.ends[k, side], c.ends[k, 1 - side], c.links[k, 2]
            near1, far1 = end_terms(first[s, 2 * side], first[s, 2 * side + 1], v.phasor, a, b)
            near2, far2 = end_terms(second[s, 2 * side], second[s, 2 * side + 1], v.phasor, a, b)
            price, current = dual(p.bus, a), near1 + far1
            v.gradient[own] += inner(price, current)
            v.curvature[own] += inner(price, near2 + far2)
            by_angle, by_near, by_far = inner(price, lagging(far1)), inner(price, near1), inner(price, far1)
            if limit >= 0:
                u, is_power, row = v.phasor[a, 0], c.rate_is_power[k], 2 * limit + side
                near, far = end_terms(
                    c.admittance[k, 2 * side], c.admittance[k, 2 * side + 1], v.phasor, a, b
                )
                flow, td, ta, tb = flow_terms(near, far, u, is_power)
                flow1, td1, ta1, tb1 = flow_terms(near1, far1, u, is_power)
                z, slope = p.multiplier[row] / c.rate[k], inner(flow, flow1) / c.rate[k]
                w = weight[row] * slope / c.rate[k]
                v.slope[limit - len(c.lower), side, 3] = slope
                v.gradient[own] += p.multiplier[row] * slope
                flow2 = flow_terms(near2, far2, u, is_power)[0]
                v.curvature[own] += z * (inner(flow1, flow1) + inner(flow, flow2)) + w * inner(flow, flow1)
                by_angle += z * (inner(flow1, td) + inner(flow, td1)) + w * inner(flow, td)
                by_near += z * (inner(flow1, ta) + inner(flow, ta1)) + w * inner(flow, ta)
                by_far += z * (inner(flow1, tb) + inner(flow, tb1)) + w * inner(flow, tb)
            add(v.coupling, 2 * own + side, vector(by_angle, by_near, current.real, current.imag))
            add(v.coupling, 2 * own + 1 - side, vector(-by_angle, by_far, 0.0, 0.0))


@in_place
def spring_settings(c: Circuit, p: Point, v: Values, branch: np.ndarray, is_shift: np.ndarray) -> None:
    """Let each spring stretch by what lies across the impedance: the buses' difference less the setting."""
    for s in range(len(branch)):
        stiffness, own = spring(c, p, v.phasor, branch[s]), len(c.exponent) + s
        v.curvature[own] += stiffness
        v.coupling[own, 0, 1 - is_shift[s]] -= stiffness
        v.coupling[own, 1, 1 - is_shift[s]] += stiffness
