"""From a point that another method found to a verified local optimum, by the main solver."""

import dataclasses

import numpy as np

from gridstep.model.case import Case
from gridstep.model.result import Result
from gridstep.studies.polynomial.quadratic import QuadraticNetwork
from gridstep.studies.solve import solve
from gridstep.studies.verdict import blank

# The options of `solve` that these studies use.
OPTIONS = "objective", "controls", "flow_limit", "fixed_dispatch", "time_limit", "threads"


def as_start(network: QuadraticNetwork, vm_pu: np.ndarray, va_deg: np.ndarray, gen_mva: np.ndarray) -> Result:
    """A warm start with these values by row of the case, and the devices at the case's settings."""
    start, shunt = blank(network.case, network.options), network.case.switched_shunt
    return dataclasses.replace(
        start,
        bus=start.bus.replace(vm_pu=vm_pu, va_deg=va_deg),
        gen=start.gen.replace(p_mw=gen_mva.real, q_mvar=gen_mva.imag),
        switched_shunt=start.switched_shunt.replace(b_mvar=shunt.b_mvar),
    )


def polish(case: Case, start: Result) -> Result:
    """Solve a case from a start, with the start's options."""
    options = {
        name: getattr(start.options, name)
        for name in (*OPTIONS, "tol", "method", "linear_solver", "max_iterations")
    }
    return solve(case, warm_start=start, **options)
