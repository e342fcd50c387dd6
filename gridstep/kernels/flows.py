"""The power that enters each end of each branch."""

import numpy as np

from gridstep.kernels.circuit import Circuit, end_terms, scaled
from gridstep.kernels.jit import in_place


@in_place
def branch_powers(c: Circuit, phasor: np.ndarray, place: np.ndarray, base: float, out: np.ndarray) -> None:
    """Fill column place[k] of `out` with branch k's P and Q at each end, and its loading."""
    for k in range(len(c.ends)):
        for side in range(2):
            a, b = c.ends[k, side], c.ends[k, 1 - side]
            near, far = end_terms(c.admittance[k, 2 * side], c.admittance[k, 2 * side + 1], phasor, a, b)
            power = scaled(near + far, phasor[a, 0])
            out[2 * side, place[k]], out[2 * side + 1, place[k]] = base * power.real, -base * power.imag
            if c.links[k, 2] >= 0:
                use = np.sqrt(power.real**2 + power.imag**2) * (1.0 if c.rate_is_power[k] else phasor[a, 1])
                out[4, place[k]] = max(out[4, place[k]], 100 * use / c.rate[k])
