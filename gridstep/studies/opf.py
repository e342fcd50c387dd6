"""One OPF from start to verdict."""

import dataclasses

from gridstep.engine.assembly import Network
from gridstep.engine.newton import Goal, newton
from gridstep.engine.run import Run
from gridstep.engine.transfer import lifted
from gridstep.engine.warm import warm_start
from gridstep.kernels.circuit import Point
from gridstep.model.result import Result, Status
from gridstep.studies.continuous import Opf, Solution, optimise
from gridstep.studies.discrete.devices import Devices
from gridstep.studies.discrete.moves import with_moves
from gridstep.studies.verdict import result_of


def solve_opf(run: Run, network: Network, earlier: Result | None) -> Result:
    opf = Opf(run, network)
    with run.frame("opf"):
        warm = None if earlier is None else warm_start(run, network.case, opf.hard, earlier)
        if run.options.controls == "discrete" and (devices := Devices(network, run.options)).stepped.any():
            return with_moves(network, _on_steps(opf, devices, warm))
        return with_moves(network, checked(opf, run.once("solution", lambda: optimise(opf, warm))))


def _on_steps(opf: Opf, devices: Devices, warm: Point | None) -> Result:
    run = opf.run
    relaxed = run.once("relaxed", lambda: optimise(opf, warm))
    problem, point = opf.problem(relaxed.penalty), relaxed.outcome.point
    settings = devices.nearest(devices.settings(problem.structure, point))
    held = Opf(run, opf.network, lambda problem: devices.held(problem, settings))
    start = None if relaxed.penalty else lifted(point, 1e-3)
    result = checked(held, run.once("solution", lambda: optimise(held, start)))
    if not (opf.solved(relaxed) and result.status.solved):
        return result
    bound = relaxed.outcome.measures.objective * problem.price
    gap = (result.objective - bound) / (abs(result.objective) or 1.0)
    return dataclasses.replace(result, relaxed_objective=bound, relaxation_gap=gap)


def checked(opf: Opf, solution: Solution) -> Result:
    """The result of a solution. If the check finds it just outside the tolerance, solve on to a tighter one."""
    run, problem, outcome = opf.run, opf.problem(solution.penalty), solution.outcome
    result = result_of(run, opf.network, problem, outcome.point, converged=outcome.converged)
    if result.status == Status.FAILED and outcome.converged:
        outcome = newton(run, problem, outcome.point, Goal(run.options.tol / 30, iterations=20))
        result = result_of(run, opf.network, problem, outcome.point, converged=True)
    return result
