"""From a point that another method found to a verified local optimum, by the main solver."""

import numpy as np

from gridstep.model.case import Case
from gridstep.model.result import (
    BranchResults,
    BusResults,
    GenResults,
    Result,
    Status,
    SwitchedShuntResults,
    TransformerResults,
)
from gridstep.studies.polynomial.quadratic import QuadraticNetwork
from gridstep.studies.solve import solve

# The options of `solve` that these studies use.
OPTIONS = "objective", "controls", "flow_limit", "fixed_dispatch", "time_limit", "threads"
_TRANSFORMER = "from_bus", "to_bus", "circuit", "ratio", "shift_deg"


def as_start(network: QuadraticNetwork, vm_pu: np.ndarray, va_deg: np.ndarray, gen_mva: np.ndarray) -> Result:
    """A warm start with these values by row of the case, and the devices at the case's settings."""
    case = network.case
    branch, shunt, transformer = case.branch, case.switched_shunt, case.branch.take(case.branch.transformers)
    return Result(
        status=Status.STOPPED,
        case=case,
        objective=np.nan,
        losses_mw=np.nan,
        iterations=0,
        max_violation_pu=np.nan,
        options=network.options,
        bus=BusResults(id=case.bus.id, vm_pu=vm_pu, va_deg=va_deg),
        gen=GenResults(bus=case.gen.bus, id=case.gen.id, p_mw=gen_mva.real, q_mvar=gen_mva.imag),
        branch=BranchResults(from_bus=branch.from_bus, to_bus=branch.to_bus, circuit=branch.circuit),
        transformer=TransformerResults(**{name: getattr(transformer, name) for name in _TRANSFORMER}),
        switched_shunt=SwitchedShuntResults(bus=shunt.bus, id=shunt.id, b_mvar=shunt.b_mvar),
    )


def polish(case: Case, start: Result) -> Result:
    """Solve a case from a start, with the start's options."""
    options = {
        name: getattr(start.options, name)
        for name in (*OPTIONS, "tol", "method", "linear_solver", "max_iterations")
    }
    return solve(case, warm_start=start, **options)
