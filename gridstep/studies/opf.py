"""One OPF from start to verdict."""

import dataclasses

from gridstep.engine.assembly import Network
from gridstep.engine.newton import Goal, newton
from gridstep.engine.opf import adjustable
from gridstep.engine.run import Run
from gridstep.engine.warm import warm_start
from gridstep.kernels.circuit import Point
from gridstep.model.result import Result, Status
from gridstep.studies.continuous import Opf, Solution, optimise, with_second_opinion
from gridstep.studies.discrete.devices import Devices
from gridstep.studies.discrete.moves import with_moves
from gridstep.studies.discrete.search import Search, Trial
from gridstep.studies.discrete.strategies import find_settings
from gridstep.studies.verdict import result_of


def solve_opf(run: Run, network: Network, earlier: Result | None) -> Result:
    opf = Opf(run, network)
    with run.frame("opf"):
        warm = None if earlier is None else warm_start(run, network.case, opf.hard, earlier)
        if search := _search(opf):
            return _with_settings(search, warm)
        solution = run.once("solution", lambda: optimise(opf, warm))
        if warm is None:
            solution = run.once("best", lambda: with_second_opinion(opf, solution))
        return with_moves(network, checked(opf, solution))


def _search(opf: Opf) -> Search | None:
    """None if the problem is continuous: no device has steps, and moves are neither priced nor capped."""
    options = opf.run.options
    counted = options.move_price or options.max_moves is not None
    if not (counted or options.controls == "discrete") or not any(map(len, adjustable(opf.network, options))):
        return None
    devices = Devices(opf.network, options)
    return Search(opf, devices) if counted or devices.stepped.any() else None


def _with_settings(search: Search, warm: Point | None) -> Result:
    run, network = search.run, search.opf.network
    run.incumbent = lambda: _incumbent(search)
    relaxed, trial = run.once("trials", lambda: find_settings(search, warm))
    result = with_moves(network, checked(search.holding(search.offer(trial).held), trial.solution))
    return _with_gap(result, relaxed, search.opf.hard.price)


def _incumbent(search: Search) -> Result | None:
    if (best := search.best) is None:
        return None
    network, problem = search.opf.network, search.problem(best.held, best.solution.penalty)
    result = result_of(search.run, network, problem, best.point, converged=True)
    return with_moves(network, result) if result.status.solved else None


def _with_gap(result: Result, relaxed: Trial, price: float) -> Result:
    """The result with its gap to the relaxation, or with the reason why it has none."""
    if result.status == Status.INFEASIBLE:
        verdict = (
            "With continuous settings the case is feasible, so the steps or the cap on moves are the cause."
            if relaxed.feasible
            else "No feasible point was found with continuous settings either."
        )
        return dataclasses.replace(result, message=f"{result.message} {verdict}")
    if not result.status.solved:
        return result
    if not relaxed.feasible:
        warning = "The relaxation was not solved to the tolerance, so no gap to it is given."
        return dataclasses.replace(result, warnings=(*result.warnings, warning))
    bound = relaxed.objective * price
    gap = (result.objective - bound) / (abs(result.objective) or 1.0)
    return dataclasses.replace(result, relaxed_objective=bound, relaxation_gap=gap)


def checked(opf: Opf, solution: Solution) -> Result:
    """The result of a solution. If the check finds it just outside the tolerance, solve on a little."""
    run, problem, outcome = opf.run, opf.problem(solution.penalty), solution.outcome
    result = result_of(run, opf.network, problem, outcome.point, converged=outcome.converged)
    if result.status == Status.FAILED and outcome.converged:
        outcome = newton(run, problem, outcome.point, Goal(run.options.tol / 30, iterations=20))
        result = result_of(run, opf.network, problem, outcome.point, converged=True)
    return result
