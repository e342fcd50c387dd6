"""IPOPT on the contingency OPF, stated as its paper does: an OPF with a virtual generator at every bus."""

import time
from typing import Any

import casadi as ca
import numpy as np

from bench import peer
from bench.peer_model import Model, live_rows
from gridstep import Case, Generators, Result
from gridstep.model.options import Options

AT_LIMIT_PU = 1e-4


def violation_case(after: Case, base: Result, p_weight: Any = 1.0, q_weight: Any = 1.0) -> Case:
    """`after` is the post-outage grid, with the new `gen.p_mw`. It starts at the base point."""
    gen, q = after.gen, base.gen.q_mvar
    spare = np.minimum(q - gen.q_min_mvar, gen.q_max_mvar - q) > AT_LIMIT_PU * after.base_mva
    held, vm = np.isin(after.bus.id, gen.bus[spare & after.energised("gen")]), base.bus.vm_pu
    bus = after.bus.replace(
        in_service=live_rows(after)["bus"],
        vm_pu=vm,
        va_deg=base.bus.va_deg,
        vm_min_pu=np.where(held, vm, after.bus.vm_min_pu),
        vm_max_pu=np.where(held, vm, after.bus.vm_max_pu),
    )
    kept = {name: getattr(gen, name) for name in ("bus", "in_service", "p_mw", "q_min_mvar", "q_max_mvar")}
    real = Generators(**kept, q_mvar=q, p_min_mw=gen.p_mw, p_max_mw=gen.p_mw)
    costs = [np.outer(np.broadcast_to(weight, len(bus)), [0, 0, 1]) for weight in (p_weight, q_weight)]
    virtual = Generators(bus=bus.id, p_min_mw=-np.inf, cost=costs[0], q_cost=costs[1])
    case = after.replace(bus=bus, gen=real.extend(virtual))
    return case.replace(**{name: getattr(case, name).take(on) for name, on in live_rows(case).items()})


def solve(case: Case, flow_limit: Any = "none", scale: float = 1.0) -> peer.Solution:
    """One solve from the case's own point, with the cost times `scale`. The time is CPU time in IPOPT."""
    model = Model(case, Options(controls="fixed", flow_limit=flow_limit), lifted=False)
    angle, magnitude, p, q = model.variables[:4]
    reference = np.flatnonzero(angle.high == 0)
    angle.start, magnitude.start = np.radians(case.bus.va_deg), case.bus.vm_pu
    angle.low[reference] = angle.high[reference] = angle.start[reference]
    p.start, q.start = case.gen.p_mw / case.base_mva, case.gen.q_mvar / case.base_mva

    x, g = (
        ca.vertcat(*(block.expression for block in part)) for part in (model.variables, model.constraints)
    )
    ipopt = peer._IPOPT | peer._MUMPS | {"tol": 1e-6, "max_iter": 500}
    problem = {"x": x, "f": scale * model.objective, "g": g}
    solver = ca.nlpsol("outage", "ipopt", problem, peer._CASADI | {"ipopt": ipopt})
    start, x_low, x_high = peer._stack(model.variables, "start", "low", "high")
    g_low, g_high = peer._stack(model.constraints, "low", "high")
    began = time.process_time()
    point = solver(x0=start, lbx=x_low, ubx=x_high, lbg=g_low, ubg=g_high)
    seconds, stats = time.process_time() - began, solver.stats()
    objective = float(point["f"]) / scale
    return peer.Solution(stats["return_status"], stats["success"], objective, stats["iter_count"], seconds)
