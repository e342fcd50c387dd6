"""Inertia correction: change the Hessian as little as will make the Newton step lead to a minimum."""

from typing import NamedTuple

import numpy as np

from gridstep.engine.kkt import KKT, Measures

LOCAL_TRIES, ALL_TRIES = 8, 40


class Damping(NamedTuple):
    """Weights on the variables that earlier iterations needed."""

    local: np.ndarray = np.zeros(0)  # by bus, or empty; it fades from one iteration to the next
    everywhere: float = 0.0  # the last that all buses needed


def factor_convex(
    kkt: KKT,
    m: Measures,
    earlier: Damping = Damping(),  # noqa: B008
    caution: float = 0.0,
    brake: float = 0.0,
) -> Damping:
    """Factor the KKT matrix with the right inertia, trying the mildest remedy first.

    1. Springs across the branches whose own curvature is negative, as it is where prices are.
    2. Weights at the buses whose pivot block has too many negative pivots, and at their neighbours.
    3. One weight on everything, which slows the whole grid.

    `caution` and `brake` are the step rule's own damping, which is there from the first try.
    """
    local, everywhere, springs = earlier.local, 0.0, False
    local = np.where(local > 1e-6 * m.unit, local / 3, 0.0) if len(local) else local
    caution *= max(m.barrier, 1e-5 * m.unit)
    for tries in range(ALL_TRIES):
        weights = _weights(kkt, local, everywhere + brake, caution, m.barrier)
        surplus, negatives = kkt.factor(weights, springs)
        if surplus == 0:
            break
        if not springs:
            springs = True
        elif surplus > 0 and tries < LOCAL_TRIES:
            local = local if len(local) else np.zeros(len(negatives))
            bent = _bent(kkt, negatives)
            local[bent] = np.maximum(8 * local[bent], 0.1 * m.unit)
        else:
            everywhere = 6 * everywhere or max(earlier.everywhere / 3, 1e-4 * m.unit)
    return Damping(local if len(local) and local.any() else local[:0], everywhere or earlier.everywhere)


def _bent(kkt: KKT, negatives: np.ndarray) -> np.ndarray:
    """The buses with negative curvature, counting that of their private variables, and their neighbours."""
    ends, terminals = kkt.structure.ends, kkt.structure.terminals[kkt.values.inverse < 0]
    first = np.where(terminals[:, 1] < 0, terminals[:, 0], np.minimum(terminals[:, 0], terminals[:, 1]))
    bent = negatives + np.bincount(first, minlength=len(negatives)) > 2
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
