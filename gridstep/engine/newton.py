"""The primal-dual Newton loop."""

import math
from typing import NamedTuple

import numpy as np

from gridstep.engine.inertia import factor_convex
from gridstep.engine.kkt import KKT, Measures, Reach
from gridstep.engine.problem import Problem, copy_of
from gridstep.engine.run import Run
from gridstep.engine.start import fitted
from gridstep.kernels.barrier import BINS
from gridstep.kernels.circuit import Point
from gridstep.engine.tune import T


class Goal(NamedTuple):
    """When to stop."""

    tol: float
    barrier: float = 0.0  # stay at this barrier, as a homotopy does on its way; 0: drive it to zero
    iterations: int = 150
    patience: int = 1000  # iterations without progress that make a jam


class Outcome(NamedTuple):
    point: Point
    measures: Measures
    converged: bool
    iterations: int


def newton(run: Run, problem: Problem, start: Point, goal: Goal) -> Outcome:
    kkt = run.kkt(problem)
    point = fitted(kkt, start, goal.barrier or T.mu0)
    with run.frame(
        "newton",
        point=point,
        iterations=0,
        local=np.zeros(0),
        everywhere=0.0,
        step=1.0,
        best=math.inf,
        idle=0,
    ) as at:
        measures, spare = kkt.evaluate(at.point), problem.structure.new_point()
        while (
            not (converged := _reached(goal, measures))
            and at.iterations < goal.iterations
            and at.idle < goal.patience
            and math.isfinite(measures.violation)
        ):
            at.local, everywhere, retries = factor_convex(kkt, at.local, at.everywhere, measures.barrier)
            at.everywhere = everywhere or at.everywhere
            m = measures
            least = 0.1 * goal.tol * max(abs(m.objective), 1e-3) / kkt.active
            reach = kkt.solve(goal.barrier)
            tau = min(max(0.99, 1 - m.relative_gap), 0.9995)
            ap, ad = min(1.0, tau * reach.primal), min(1.0, tau * reach.dual)
            bp, bd = (_bold(kkt, reach, tau, T.clip)) if T.aff else (ap, ad)
            sigma = min(max((kkt.gap_after(bp, bd) / max(m.gap, 1e-300)) ** T.power, T.sigmin), 1.0)
            mu = max(sigma * m.barrier, least, min(m.barrier, T.floor * m.violation))
            mu = goal.barrier or mu
            if T.hold and retries and at.step < 0.9:
                mu = max(mu, m.barrier)
            second = min(ap, ad) if T.second == 1 else min(bp, bd) if T.second == 2 else bp * bd
            reach = kkt.solve(
                mu,
                second,
                T.acc * max(min(m.violation, m.stationarity), goal.tol) if m.relative_gap < 1e-3 else None,
            )
            cap = min(
                1.0,
                T.dv / max(reach.magnitude, 1e-30),
                T.dth / max(reach.angle, 1e-30),
                T.dw / max(reach.setting, 1e-30),
            )
            ap, ad = _bold(kkt, reach, tau, T.clip)
            ap = min(ap, cap)
            kkt.advance(at.point, spare, ap, ad, max(min(T.keep, m.relative_gap), T.keepmin))
            measures = kkt.evaluate(spare)
            if T.verbose:
                print(
                    f"{at.iterations:3d} {measures.objective * problem.price:.7e} p {measures.violation:.1e} P {measures.total_violation:.1e} d {measures.stationarity:.1e} mu {measures.barrier:.1e} aim {mu:.1e} ap {ap:.3f} ad {ad:.3f} cap {cap:.2f} raw {reach.primal:.1e} {reach.dual:.1e} reg {retries} {everywhere:.0e} {np.count_nonzero(at.local)} lam {abs(spare.bus[:, 2:]).max():.1e} err {getattr(kkt, 'error', 0):.0e}"
                )
            at.point, spare, at.step = spare, at.point, ap
            at.iterations += 1
            distance = measures.total_violation + measures.gap
            at.best, at.idle = (distance, 0) if distance < 0.7 * at.best else (at.best, at.idle + 1)
            run.tick(problem, at.point, measures, ap)
        return Outcome(at.point, measures, converged, at.iterations)


def _bold(kkt: KKT, reach: Reach, tau: float, share: float) -> tuple[float, float]:
    blocked = kkt.rows.blocked.sum(axis=0).cumsum(axis=1)
    bins = (blocked <= share * kkt.active + T.minclip).sum(axis=1)
    return max(min(1.0, tau * reach.primal), (bins[0] / BINS) ** 2), max(
        min(1.0, tau * reach.dual), (bins[1] / BINS) ** 2
    )


def _reached(goal: Goal, m: Measures) -> bool:
    if goal.barrier:
        return m.violation < goal.tol and m.barrier < 5 * goal.barrier
    return m.violation < goal.tol / 2 and m.stationarity < 10 * goal.tol and m.relative_gap < goal.tol
