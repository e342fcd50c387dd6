"""The scheduler that walks a path of problems, from an easy one at nu = 1 to the real one at nu = 0."""

from collections.abc import Callable

import numpy as np

from gridstep.engine.newton import Goal, Outcome, newton
from gridstep.engine.problem import Problem
from gridstep.engine.run import Run
from gridstep.kernels.circuit import Point

Path = Callable[[float], Problem]

SHORTEST_STRIDE = 0.004


def walk(
    run: Run, path: Path, start: Point, goal: Goal, *, stride: float = 0.25, adaptive: bool = True
) -> Outcome:
    """Follow the solution of `path(1)` down to `path(0)`, meeting `goal` at each stop.

    The voltages are predicted along the line through the last two stops, and Newton steps correct them.
    A quick correction lengthens the stride; a failed one goes back and shortens it.
    Fixed strides go on regardless.
    """
    with run.frame("walk", nu=1.0, stride=stride, point=start, slope=np.zeros_like(start.bus)) as at:
        while at.nu > 0:
            run.nu = nu = at.nu - at.stride if at.nu > 1.001 * at.stride else 0.0
            predicted = at.point._replace(bus=at.point.bus + (at.nu - nu) * at.slope)
            outcome = newton(run, path(nu), predicted, goal)
            if adaptive and not outcome.converged:
                at.stride = (at.nu - nu) / 3
                if at.stride < SHORTEST_STRIDE:
                    break
                continue
            at.slope = (outcome.point.bus - at.point.bus) * [1, 1, 0, 0] / (at.nu - nu)
            at.nu, at.point = nu, outcome.point
            if adaptive and 2 * outcome.iterations <= goal.iterations:
                at.stride *= 2
    run.nu = 0.0
    return outcome
