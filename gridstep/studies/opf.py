"""One OPF from start to verdict."""

from gridstep.engine.assembly import Network
from gridstep.engine.newton import Goal, newton
from gridstep.engine.run import Run
from gridstep.engine.warm import warm_start
from gridstep.model.result import Result, Status
from gridstep.studies.continuous import Opf, Solution, optimise
from gridstep.studies.verdict import result_of


def solve_opf(run: Run, network: Network, earlier: Result | None) -> Result:
    opf = Opf(run, network)
    with run.frame("opf"):
        warm = None if earlier is None else warm_start(run, network.case, opf.hard, earlier)
        return checked(opf, run.once("solution", lambda: optimise(opf, warm)))


def checked(opf: Opf, solution: Solution) -> Result:
    """The result of a solution. If the check finds it just outside the tolerance, solve on to a tighter one."""
    run, problem, outcome = opf.run, opf.problem(solution.penalty), solution.outcome
    result = result_of(run, opf.network, problem, outcome.point, converged=outcome.converged)
    if result.status == Status.FAILED and outcome.converged:
        outcome = newton(run, problem, outcome.point, Goal(run.options.tol / 30, iterations=20))
        result = result_of(run, opf.network, problem, outcome.point, converged=True)
    return result
