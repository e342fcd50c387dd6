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
    with run.frame("newton", point=point, iterations=0, local=np.zeros(0), everywhere=0.0, step=0.0, best=math.inf, caution=0.0, idle=0) as at:
        kkt.delta, kkt.softness = T.delta + T.prox * T.mu0, 1e-12 + (T.esoft if 'slack' in kkt.structure.groups else T.soft) * T.mu0
        kkt.lp = T.lp
        measures, spare = kkt.evaluate(at.point), problem.structure.new_point()
        while not (converged := _reached(goal, measures) and (at.iterations or not goal.barrier)) and at.iterations < goal.iterations and at.idle < goal.patience and (kkt.top < T.lamstop or goal.patience != T.patience) and math.isfinite(measures.violation):
            kkt.floor = T.find * (measures.relative_gap < goal.tol and measures.stationarity < goal.tol)
            kkt.caution = at.caution
            at.local, everywhere, retries = factor_convex(kkt, at.local, at.everywhere, measures.barrier)
            at.everywhere = everywhere or at.everywhere
            m = measures
            least = T.mumin * goal.tol * max(abs(m.objective), 1e-3) / kkt.active
            kkt.hold = 0.0
            held = goal.barrier * max(1.0, T.pscale * kkt.mean)
            reach = kkt.solve(held)
            tau = min(max(0.99, 1 - m.relative_gap), 0.9995)
            ap, ad = min(1.0, tau * reach.primal), min(1.0, tau * reach.dual)
            bp, bd = (_bold(kkt, reach, tau, T.clip * T.aff)) if T.aff else (ap, ad)
            sigma = min(max((kkt.gap_after(bp, bd) / max(m.gap, 1e-300)) ** T.power, T.sigmin), 1.0)
            sigma = min(sigma, 1 - (1 - T.smax) * at.step**2)
            mu = max(sigma * m.barrier, least, min(m.barrier * (T.rise if at.step < 0.3 else 1), T.floor * kkt.mean * m.violation))
            mu = max(mu, min(m.barrier * (T.wrise if 'slack' in kkt.structure.groups else 1), T.wfloor * kkt.weighted / kkt.active))
            mu = held or mu
            if T.hold and retries and at.step < 0.9:
                mu = max(mu, m.barrier)
            second = (min(ap, ad) if T.second == 1 else min(bp, bd) if T.second == 2 else bp * bd if T.second == 3 else ap * ad if T.second == 4 else 1.0) ** T.wpow
            if T.fin and m.relative_gap < T.fin * goal.tol:
                kkt.hold, second = 1.0, 0.0
            reach = kkt.solve(mu, second, T.acc * max(min(m.violation, m.stationarity), goal.tol) if m.relative_gap < 1e-3 else None)
            cap = min(1.0, T.dv / max(reach.magnitude, 1e-30), T.dth / max(reach.angle, 1e-30), T.dw / max(reach.setting, 1e-30))
            if T.vd and cap < T.vthr:
                s = kkt.structure
                far = np.abs(kkt.step.bus[:, 1]) > max(T.dv, 0.3 * reach.magnitude)
                own = s.groups["setting"].variables
                far[s.terminals[own, :2][np.abs(kkt.step.private[own]) > max(T.dw, 0.1 * reach.setting)]] = True
                at.local = at.local if len(at.local) else np.zeros(len(far))
                at.local[far] = np.maximum(at.local[far] * T.vgrow, T.vd) * T.decay
            ap, ad = _bold(kkt, reach, tau, T.clip) if at.idle < T.caut else (min(1.0, 0.9 * reach.primal), min(1.0, 0.95 * reach.dual))
            ap = min(ap, cap)
            if T.same:
                ad = min(ad, cap * T.same)
            kkt.delta, kkt.softness = T.delta + T.prox * mu, 1e-12 + (T.esoft if 'slack' in kkt.structure.groups else T.soft) * mu
            for back in range(4):
                kkt.advance(at.point, spare, ap, ad, T.keep if m.relative_gap > 1e-4 else T.keepend, T.centre * mu)
                measures = kkt.evaluate(spare)
                allowed = T.growth * max(m.total_violation, T.gfloor * m.gap, goal.tol)
                if measures.total_violation <= allowed:
                    break
                cut = max(0.1, 0.7 * (allowed / measures.total_violation) ** 0.5)
                ap, ad = ap * cut, ad * cut
                at.everywhere2 = max(getattr(at, "everywhere2", 0.0) * 10, T.bump)
            at.everywhere2 = getattr(at, "everywhere2", 0.0) / 3
            kkt.lp = T.lp + at.everywhere2
            if T.verbose:
                print(f"{at.iterations:3d} {measures.objective * problem.price:.7e} p {measures.violation:.0e} P {measures.total_violation:.1e} d {measures.stationarity:.0e} mu {measures.barrier:.1e} aim {mu:.1e} a {ap:.2f} {ad:.2f} cap {cap:.2f} dv {reach.magnitude:.0e} raw {reach.primal:.0e} {reach.dual:.0e} reg {retries} {everywhere:.0e} {np.count_nonzero(at.local)} lam {abs(spare.bus[:,2:]).max():.0e} err {getattr(kkt,'error',0):.0e} b{back}")
            at.point, spare, at.step = spare, at.point, ap
            at.iterations += 1
            distance = measures.total_violation + measures.gap
            at.caution = at.caution / T.cdec if distance < T.prog * (m.total_violation + m.gap) or goal.barrier else min(max(at.caution * T.cgrow, T.c0), 1e6)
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
        return m.violation < goal.tol and True
    return m.violation < goal.tol / 2 and m.stationarity < T.dtol * goal.tol and m.relative_gap < goal.tol
