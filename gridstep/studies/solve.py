"""The verb `solve`."""

import dataclasses
import os
from collections.abc import Callable
from typing import Any

from gridstep.engine.assembly import Network
from gridstep.engine.run import Progress, Run, Stop
from gridstep.engine.team import Team
from gridstep.io import read, read_result
from gridstep.model.errors import OptionError
from gridstep.model.options import Options
from gridstep.model.result import Result, Status
from gridstep.model.validation import validate
from gridstep.studies.opf import solve_opf
from gridstep.studies.verdict import finished, result_of


def solve(
    case: Any,
    *,
    warm_start: Result | str | os.PathLike[str] | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
    checkpoint_every: float | None = None,
    progress: Callable[[Progress], bool | None] | None = None,
    **options: Any,
) -> Result:
    """Solve the AC optimal power flow of a case, or of anything that `read` takes."""
    if checkpoint is not None or checkpoint_every is not None:
        raise OptionError("checkpoints are not available")
    case, chosen = read(case), Options.from_keywords(options)
    earlier = warm_start if warm_start is None or isinstance(warm_start, Result) else read_result(warm_start)
    if chosen.objective == "cost" and not case.has_costs:
        chosen = dataclasses.replace(chosen, objective="losses")
        case = case.replace(warnings=(*case.warnings, "The case has no costs, so the losses are minimised."))
    with Team(chosen.threads) as team:
        run = Run(chosen, team)
        validate(case)
        network = Network(case)
        if progress is not None:
            run.observers.append(lambda step: "the progress callback" if progress(step) is True else None)
        try:
            return finished(run, solve_opf(run, network, earlier))
        except Stop as stop:
            result = result_of(run, network, stop.problem, stop.point, converged=False)
            return finished(run, result, status=Status.STOPPED, message=f"Stopped by {stop.reason}.")
