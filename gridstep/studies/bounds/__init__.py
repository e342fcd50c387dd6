"""Lower bounds on the OPF from convex relaxations, and with them certificates of a global optimum."""

import dataclasses
import time
from collections.abc import Callable
from typing import Any

import numpy as np

from gridstep.io import read
from gridstep.model.case import Case
from gridstep.model.errors import OptionError
from gridstep.model.landscape import RELAXATIONS, Bound
from gridstep.model.options import Options
from gridstep.model.result import Result, Status
from gridstep.studies.bounds.conic import Proof
from gridstep.studies.bounds.recovery import recover
from gridstep.studies.bounds.relaxation import Relaxation
from gridstep.studies.polynomial.polish import polish
from gridstep.studies.polynomial.quadratic import QuadraticNetwork
from gridstep.studies.running.interrupts import stop_rule

EXACT_GAP = 1e-5  # a verified point this close to the bound attains it
# Clarabel's, tried in turn until a solve reaches full accuracy. Each that gives a bound gives a valid one.
_REGULARISATIONS = {"soc": (1e-8, 1e-7), "sdp": (1e-6, 1e-5), "moment2": (1e-5, 1e-6)}
_STOPPED = "MaxTime", "CallbackTerminated"


def lower_bound(
    case: Any, relaxation: str = "soc", *, progress: Callable[[int], Any] | None = None, **options: Any
) -> Bound:
    """A value below which no feasible point lies, for the problem that `solve` has with the same options.

    `relaxation` is "soc" for any grid, "sdp" for some hundreds of buses, or "moment2" for about ten.
    `progress` is given the number of each conic iteration, and stops the solve by returning True.
    """
    started, case = time.perf_counter(), read(case)
    chosen = Options.from_keywords(options)
    relaxed, proof = _prove(case, relaxation, chosen, stop_rule(progress))
    found = _attained(case, relaxed, proof) if np.isfinite(proof.bound) else _without_bound(proof)
    return Bound(
        **found,
        relaxation=relaxation,
        objective_unit=relaxed.network.objective_unit,
        iterations=proof.iterations,
        warnings=relaxed.network.case.warnings,
        case=case,
        solve_s=time.perf_counter() - started,
    )


def certify(result: Result, relaxation: str = "soc") -> Result:
    """The result with its `lower_bound` and `certified_gap`, or with a warning of why it has none.

    Of a result that is not optimal, it says so if the relaxation proves that the case is infeasible.
    """
    if result.case is None or result.study != "opf":
        raise OptionError("certify takes the result of an OPF that still has its case")
    _, proof = _prove(result.case, relaxation, result.options, None)
    optimal = result.status == Status.OPTIMAL
    if optimal and _gap(result.objective, proof.bound) < -EXACT_GAP:
        return dataclasses.replace(result, warnings=(*result.warnings, _CONTRADICTED))
    if proof.bound == np.inf:
        return dataclasses.replace(result, message=f"{result.message} {_without_bound(proof)['message']}")
    if proof.bound == -np.inf:
        return dataclasses.replace(result, warnings=(*result.warnings, _without_bound(proof)["message"]))
    if not optimal:
        return dataclasses.replace(result, lower_bound=proof.bound)
    bound = min(proof.bound, result.objective)
    return dataclasses.replace(result, lower_bound=bound, certified_gap=_gap(result.objective, bound))


_CONTRADICTED = "No bound: a verified point lies below the relaxation's value, so that cannot be trusted."


def _prove(
    case: Case, kind: str, options: Options, stop: Callable[[int], Any] | None
) -> tuple[Relaxation, Proof]:
    if kind not in RELAXATIONS:
        raise OptionError(f"relaxation must be one of {', '.join(RELAXATIONS)}; got {kind!r}")
    relaxed = Relaxation(QuadraticNetwork.of(case, options), kind)
    objective, deadline, proofs = relaxed.objective(), time.monotonic() + (options.time_limit or np.inf), []
    for regularisation in _REGULARISATIONS[kind]:
        settings = {
            "static_regularization_constant": regularisation,
            "time_limit": max(deadline - time.monotonic(), 0),
        }
        proofs.append(proof := relaxed.program.minimise(objective[0], objective[1], stop, **settings))
        if proof.solver_status in ("Solved", *_STOPPED) or proof.bound == np.inf:
            break
    return relaxed, max(reversed(proofs), key=lambda proof: proof.bound)


def _gap(objective: float, bound: float) -> float:
    """Relative to the objective, or to 1 $/h or MW if that is smaller."""
    return (objective - bound) / max(abs(objective), 1.0)


def _without_bound(proof: Proof) -> dict[str, Any]:
    if proof.bound == np.inf:
        message = "The relaxation has no feasible point, which proves that the case has none."
        return {"status": Status.INFEASIBLE, "message": message}
    if proof.solver_status in _STOPPED:
        return {
            "status": Status.STOPPED,
            "message": "No bound: the conic solve was stopped before it proved one.",
        }
    message = (
        f"No bound: the conic solve ended as {proof.solver_status}, with a dual that does not support one."
    )
    return {"status": Status.FAILED, "message": message}


def _attained(case: Case, relaxed: Relaxation, proof: Proof) -> dict[str, Any]:
    """The bound, beside the local optimum that the main solver reaches from the relaxation's point."""
    start, rank_residual = recover(relaxed, proof.x)
    found = {"status": Status.OPTIMAL, "lower_bound": proof.bound, "rank_residual": rank_residual}
    local = polish(case, start)
    if local.status != Status.OPTIMAL:
        return found | {
            "message": f"Not exact: the solve from the relaxation's point ended as {local.status}."
        }
    if (gap := _gap(local.objective, proof.bound)) < -EXACT_GAP:
        return {"status": Status.FAILED, "message": _CONTRADICTED}
    found |= {"lower_bound": min(proof.bound, local.objective), "objective": local.objective}
    found |= {"certified_gap": max(gap, 0.0)}
    if gap > EXACT_GAP:
        return found | {
            "message": "Not exact: the global optimum lies between the bound and the verified point."
        }
    message = "Exact: a verified point attains the bound, so it is a global optimum."
    return found | {"message": message, "exact": True, "bus": local.bus, "gen": local.gen}
