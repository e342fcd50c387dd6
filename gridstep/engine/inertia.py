"""Inertia correction: damp the variables until the Newton step leads to a minimum."""

import numpy as np

from gridstep.engine.kkt import KKT
from gridstep.engine.tune import T


def factor_convex(
    kkt: KKT, local: np.ndarray, last_global: float, barrier: float
) -> tuple[np.ndarray, float, int]:
    """Factor with the least damping found to give the right inertia.

    Negative curvature is usually confined to a few places, so the first remedy is a weight at the
    buses whose pivot block has too many negative pivots, and at their neighbours. Those weights, `local`,
    fade from one iteration to the next. Returns them, the weight that all buses needed, and the retries.
    """
    s, everywhere = kkt.structure, 0.0
    local = np.where(local > 1e-6, local / T.decay, 0.0) if len(local) else local
    bend = None
    kap = getattr(kkt, 'kap', None)
    kap = np.zeros(len(s.ends)) if kap is None or not T.kdec else np.where(kap > 0.2, kap * T.kdec, 0)
    bend = np.maximum(-(kkt.values.bend[:, 0] + kkt.values.bend[:, 1]), 0)
    for retries in range(40):
        wrong, negatives = kkt.factor(_damping(kkt, local, everywhere, barrier), kap * bend)
        kkt.kap = kap
        if wrong == 0:
            break
        if T.kmode == 1 and kap.min(initial=9) < T.kap:
            kap = np.full(len(kap), T.kap)
        elif retries < T.local and wrong > 0:
            count = (
                negatives
                - 2
                + np.bincount(
                    s.terminals[kkt.values.inverse < 0, :2].min(axis=1).clip(0), minlength=len(negatives)
                )
            )
            count[s.terminals[(kkt.values.inverse < 0) & (s.terminals[:, 1] < 0), 0]] += 1
            bent = count > 0
            bent[s.ends[bent[s.ends[:, 0]] | bent[s.ends[:, 1]]]] = True
            if T.kmode >= 2:
                near = bent[s.ends[:, 0]] | bent[s.ends[:, 1]]
                fresh = (kap[near] < T.kap).any()
                kap[near] = T.kap
                if T.kmode == 3 and retries >= 1:
                    kap[:] = T.kap
                if fresh and not retries:
                    continue
            local = local if len(local) else np.zeros(len(negatives))
            local[bent] = np.maximum(local[bent] * T.grow, T.first)
        else:
            everywhere = everywhere * 6 or max(last_global / 3, 1e-4)
    return (local if local.any() else local[:0]), everywhere, retries


def _damping(kkt: KKT, local: np.ndarray, everywhere: float, barrier: float) -> np.ndarray:
    s = kkt.structure
    damping = np.full(s.privates.stop, everywhere + kkt.floor)
    damping[s.magnitudes] += T.vd0 + (T.vd1 + kkt.caution) * barrier
    if len(local):
        damping[s.magnitudes] += local
        damping[s.privates] += np.maximum(
            local[s.terminals[:, 0]], local[s.terminals[:, 1]] * (s.terminals[:, 1] >= 0)
        )
    if len(s.setting_branch):  # a setting acts through its branch's admittance, and is always damped a little
        settings, admittance = s.limits_of("setting"), np.abs(kkt.problem.branches.series[s.setting_branch])
        damping[settings] *= 1 + admittance
        damping[settings] += T.damp * admittance * min(1.0, barrier) ** T.dpow
    return damping
