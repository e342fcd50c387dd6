"""Incremental Model Building (Pandey, Agarwal and Pileggi): turn a shorted, idle grid into the real one."""

import numpy as np

from gridstep.engine.homotopy import Path, walk
from gridstep.engine.newton import Goal, Outcome, newton
from gridstep.engine.problem import Problem
from gridstep.engine.run import Run
from gridstep.engine.start import flat_start

GAMMA = 10.0  # the factor on every admittance at nu = 1
KAPPA = 0.5  # pu of room that sources and ratings gain at nu = 1
IDLE_GROUPS = ("p", "q", "dc", "dc_loss", "dc_q_from", "dc_q_to", "q_ceiling", "q_floor", "shunt", "shed")


def tx_stepped(problem: Problem, nu: float) -> Problem:
    """At nu = 1 every branch is nearly a short with a neutral tap and shift, and no shunt is on.

    The impedance moves in step with the taps and shifts, so no loop carries more than its real current.
    """
    on, b = 1 - nu, problem.branches
    branches = b._replace(
        series=b.series / (on + nu / GAMMA),
        **{
            name: on * getattr(b, name)
            for name in ("charging", "shunt_from", "shunt_to", "log_ratio", "shift")
        },
    )
    return problem.replace(branches=branches, shunt=on * problem.shunt)


def imb_problem(problem: Problem, nu: float) -> Problem:
    """Tx-stepping; and at nu = 1 no load, sources that can idle, and limits that a flat grid meets."""
    if nu == 0:
        return problem
    s, on = problem.structure, 1 - nu
    lower, upper = problem.lower.copy(), problem.upper.copy()

    def turn_on(limits: slice, room: float) -> None:
        low, high = lower[limits], upper[limits]
        room_of = nu * room * (low != high)
        low[:] = np.multiply(low, on, where=np.isfinite(low), out=low) - room_of
        high[:] = np.multiply(high, on, where=np.isfinite(high), out=high) + room_of

    turn_on(s.magnitudes, 0.1)
    turn_on(s.angles, 0.5)
    turn_on(s.limits_of("setting"), 0.05)
    for name in s.groups.keys() & IDLE_GROUPS:
        turn_on(s.limits_of(name), KAPPA)
    idle = {
        "load": on * problem.load,
        "bus_cost": on * problem.bus_cost,
        "constant_cost": on * problem.constant_cost,
    }
    return tx_stepped(problem, nu).replace(lower=lower, upper=upper, rate=problem.rate + nu * KAPPA, **idle)


def imb(run: Run, path: Path) -> Outcome:
    """Solve `path(0)` from a flat start at `path(1)`: walk with the barrier high, then bring it down."""
    on_the_way = Goal(1.0, barrier=2.0, iterations=8)
    with run.frame("imb"):
        run.stage, run.nu = "imb", 1.0
        built = run.once("built", lambda: walk(run, path, flat_start(path(1.0)), on_the_way, stride=0.125))
        run.nu = 0.0
        return newton(run, path(0.0), built.point, Goal(run.options.tol, iterations=300, patience=40))
