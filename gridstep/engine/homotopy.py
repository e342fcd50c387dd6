"""The scheduler that walks a path of problems, from an easy one at nu = 1 to the real one at nu = 0."""

from collections.abc import Callable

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

    The first Newton step at a stop moves along the path's tangent, and the others correct it. A quick
    correction lengthens the stride; a failed one goes back and shortens it. Fixed strides go on regardless.
    """
    with run.frame("walk", nu=1.0, stride=stride, point=start, slope=None) as at:
        while True:
            run.nu = at.nu - at.stride if at.nu > 1.001 * at.stride else 0.0
            outcome = newton(run, path(run.nu), _predicted(at.point, at.slope, at.nu - run.nu), goal)
            if adaptive and not outcome.converged:
                at.stride = (at.nu - run.nu) / 3
                if at.stride < SHORTEST_STRIDE:
                    break
                continue
            at.slope = [(new - old) / (at.nu - run.nu) for new, old in zip(outcome.point[:2], at.point[:2], strict=True)]
            at.slope[0][:, 2:] = 0
            at.nu, at.point = run.nu, outcome.point
            if at.nu == 0:
                break
            if adaptive and 2 * outcome.iterations <= goal.iterations:
                at.stride *= 2
    run.nu = 0.0
    return outcome


def _predicted(point: Point, slope: list | None, stride: float) -> Point:
    from gridstep.engine.tune import T
    if slope is None or not T.secant:
        return point
    return point._replace(bus=point.bus + stride * slope[0], private=point.private + stride * slope[1] * (T.secant > 1))
