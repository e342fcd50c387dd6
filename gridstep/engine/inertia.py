"""Inertia correction: change the Hessian as little as will make the Newton step lead to a minimum."""

from itertools import chain, repeat
from typing import NamedTuple

import numpy as np

from gridstep.engine.kkt import KKT, Measures

LOCAL_TRIES, ALL_TRIES = 8, 40
HOPS = 3, 6, 12, 24  # around a wrong pivot, try by try: it shows where a bent region ends, not how wide it is
SPRINGS_STAY = 3  # iterations, before a factorisation is risked without them again


class Damping(NamedTuple):
    """Weights on the variables that earlier iterations needed."""

    local: np.ndarray = np.zeros(0)  # by bus, or empty; it fades from one iteration to the next
    everywhere: float = 0.0  # the last that all buses needed
    springs_left: int = 0  # iterations that start with springs


def factor_convex(
    kkt: KKT,
    m: Measures,
    earlier: Damping = Damping(),  # noqa: B008
    caution: float = 0.0,
    brake: float = 0.0,
) -> Damping:
    """Factor the KKT matrix with the right inertia, trying the mildest remedy first.

    1. Springs across the branches whose own curvature is negative, as it is where prices are.
    2. Weights at the buses whose pivot block has too many negative pivots, and ever farther around them.
    3. One weight on everything, which slows the whole grid.

    `caution` and `brake` are the step rule's own damping, which is there from the first try.
    """
    local, everywhere, springs = earlier.local, 0.0, earlier.springs_left > 0
    local = np.where(local > 1e-6 * m.unit, local / 3, 0.0) if len(local) else local
    caution *= max(m.barrier, 1e-5 * m.unit)
    reaches = chain(HOPS, repeat(HOPS[-1]))
    for tries in range(ALL_TRIES):
        weights = _weights(kkt, local, everywhere + brake, caution, m.barrier)
        surplus, negatives = kkt.factor(weights, springs)
        if surplus == 0:
            break
        if not springs:
            springs = True
        elif surplus > 0 and tries < LOCAL_TRIES:
            local = local if len(local) else np.zeros(len(negatives))
            bent = _bent(kkt, negatives, next(reaches))
            local[bent] = np.maximum(8 * local[bent], 0.1 * m.unit)
        else:
            everywhere = 6 * everywhere or max(earlier.everywhere / 3, 1e-4 * m.unit)
    return Damping(
        local=local if len(local) and local.any() else local[:0],
        everywhere=everywhere or earlier.everywhere,
        springs_left=SPRINGS_STAY if tries else max(earlier.springs_left - 1, 0),
    )


def _bent(kkt: KKT, negatives: np.ndarray, hops: int) -> np.ndarray:
    """The buses with negative curvature, counting their private variables, and those near them."""
    ends, terminals = kkt.structure.ends, kkt.structure.terminals[kkt.values.inverse < 0]
    first = np.where(terminals[:, 1] < 0, terminals[:, 0], np.minimum(terminals[:, 0], terminals[:, 1]))
    bent = negatives + np.bincount(first, minlength=len(negatives)) > 2
    for _ in range(hops):
        bent[ends[bent[ends[:, 0]] | bent[ends[:, 1]]]] = True
    return bent


def _weights(kkt: KKT, local: np.ndarray, everywhere: float, caution: float, barrier: float) -> np.ndarray:
    """By magnitude and private variable."""
    s = kkt.structure
    weights = np.empty(s.privates.stop)
    weights[s.magnitudes], weights[s.privates] = everywhere + caution, everywhere
    if len(local):
        weights[s.magnitudes] += local
        weights[s.privates] += np.maximum(local[s.terminals[:, 0]], np.append(local, 0)[s.terminals[:, 1]])
    if len(s.setting_branch):  # a setting acts through its branch's admittance, and is always damped a little
        settings = s.limits_of("setting")
        weights[settings] = (weights[settings] + 2 * min(1.0, barrier) ** 1.5) / s.compliance[settings]
    return weights
