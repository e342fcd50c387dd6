"""The verbs `solve` and `resume`, and the `Solver` that keeps its set-up from one case to the next."""

import dataclasses
import logging
import math
import os
import threading
from collections.abc import Callable
from numbers import Real
from typing import Any

from gridstep.engine.run import Progress, Run
from gridstep.engine.team import Team
from gridstep.engine.workspace import Workspace
from gridstep.io import as_path, read, read_result
from gridstep.model.errors import GridstepError, OptionError, require
from gridstep.model.landscape import RELAXATIONS
from gridstep.model.options import Options
from gridstep.model.result import Result, Status
from gridstep.studies.attempt import Attempt, posed
from gridstep.studies.running.interrupts import stop_rule

FileName = str | os.PathLike[str]
Callback = Callable[[Progress], bool | None]

_log = logging.getLogger(__name__)


def solve(
    case: Any,
    *,
    warm_start: Result | FileName | None = None,
    checkpoint: FileName | None = None,
    checkpoint_every: float | None = None,
    certify: str | None = None,
    progress: Callback | None = None,
    **options: Any,
) -> Result:
    """Solve the AC optimal power flow of a case, or of anything that `read` takes.

    warm_start        an earlier result, or its file
    checkpoint        an HDF5 file from which `resume` can go on
    checkpoint_every  seconds between checkpoints, 30 by default; 0: after every iteration
    certify           "soc", "sdp" or "moment2": also bound the gap to the global optimum
    progress          called with a `Progress` after each iteration; it stops the run by returning True
    options           the fields of `Options`

    Bad input raises a `GridstepError`. Every other outcome, Ctrl-C included, is a status of the result.
    """
    return _solve(Workspace(), case, warm_start, checkpoint, checkpoint_every, certify, progress, options)


class Solver:
    """Solves variants of one grid without ordering its buses or allocating the matrix and factor again.

    It starts afresh only for a case that has other buses, or a connection that the last ordering lacks.
    """

    def __init__(self, **options: Any) -> None:
        Options.from_keywords(options)
        self._options, self._workspace, self._busy = options, Workspace(), threading.Lock()

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (), {"_options": self._options}

    def solve(
        self,
        case: Any,
        *,
        warm_start: Result | FileName | None = None,
        checkpoint: FileName | None = None,
        checkpoint_every: float | None = None,
        certify: str | None = None,
        progress: Callback | None = None,
        **options: Any,
    ) -> Result:
        """As `gridstep.solve`. Options given here take the place of the solver's, for this call."""
        # A resumed run numbers the buses from its case alone, so a checkpointed one must too.
        own = checkpoint is None and self._busy.acquire(blocking=False)
        try:
            workspace, options = self._workspace if own else Workspace(), self._options | options
            return _solve(
                workspace, case, warm_start, checkpoint, checkpoint_every, certify, progress, options
            )
        finally:
            if own:
                self._busy.release()


def resume(
    path: FileName,
    *,
    checkpoint: FileName | None = None,
    checkpoint_every: float | None = None,
    progress: Callback | None = None,
    max_iterations: int | None = None,
    time_limit: float | None = None,
    threads: int | None = None,
) -> Result:
    """Go on from a checkpoint, to the result that the run would have reached unbroken.

    Checkpoints go on in the same file, unless `checkpoint` names another. `time_limit` counts from this call.
    `max_iterations` counts over the whole run; the run's own holds if it has not been reached yet.
    """
    from gridstep.studies import keeper

    _check_arguments(path, checkpoint_every, None, progress)
    limits = Options(max_iterations=max_iterations, time_limit=time_limit, threads=threads)
    saved = keeper.load(path := as_path(path, "path"))
    case, request, so_far = saved.case, saved.request, saved.result
    done = so_far.iterations if so_far else 0
    if saved.finished and so_far:
        return _certified(dataclasses.replace(so_far, resumed_at=done), request.certify)
    if so_far and saved.state is None:
        changed = (
            "Another release wrote this checkpoint, so the run goes on from its point, not its exact state."
        )
        _log.warning(changed)
        case = case.replace(warnings=(*case.warnings, changed))
        request = dataclasses.replace(request, warm_start=so_far)
    every = request.checkpoint_every if checkpoint_every is None else float(checkpoint_every)
    request = dataclasses.replace(
        request, options=_renewed(request.options, limits, done), checkpoint_every=every
    )
    with Team(request.options.threads) as team:
        run = Run(request.options, team)
        keeper.restore(run, saved)
        attempt = Attempt(run, case, progress)
        attempt.inherited = so_far
        with attempt.interrupts:
            target = path if checkpoint is None else as_path(checkpoint, "checkpoint")
            attempt.keeper = keeper.Keeper(target, case, request, run, attempt.so_far)
            if target != path:
                attempt.keeper.write(so_far, run.saved)
            result = attempt.solve(request.warm_start)
    return _certified(dataclasses.replace(result, resumed_at=done), request.certify)


def _solve(
    workspace: Workspace,
    source: Any,
    warm_start: Result | FileName | None,
    checkpoint: FileName | None,
    every: float | None,
    certify: str | None,
    progress: Callback | None,
    keywords: dict[str, Any],
) -> Result:
    _check_arguments(checkpoint, every, certify, progress)
    options = Options.from_keywords(keywords)
    case, options = posed(read(source), options)
    if warm_start is not None and not isinstance(warm_start, Result):
        warm_start = read_result(as_path(warm_start, "warm_start, if not a Result,"))
    with Team(options.threads) as team:
        attempt = Attempt(Run(options, team, workspace), case, progress)
        with attempt.interrupts:
            if checkpoint is not None:
                from gridstep.studies.keeper import Keeper, Request

                every = None if every is None else float(every)
                request = Request(
                    options=options, warm_start=warm_start, certify=certify, checkpoint_every=every
                )
                attempt.keeper = Keeper(
                    as_path(checkpoint, "checkpoint"), case, request, attempt.run, attempt.so_far
                )
                attempt.keeper.begin()
            result = attempt.solve(warm_start)
    return _certified(result, certify)


def _check_arguments(checkpoint: Any, every: Any, certify: Any, progress: Any) -> None:
    if every is not None:
        if isinstance(every, bool) or not isinstance(every, Real) or not 0 <= float(every) < math.inf:
            raise OptionError(f"checkpoint_every must be a number of at least 0; got {every!r}")
        if checkpoint is None:
            raise OptionError("checkpoint_every needs a checkpoint file")
    if certify is not None:
        if certify not in RELAXATIONS:
            raise OptionError(f"certify must be one of {', '.join(RELAXATIONS)}; got {certify!r}")
        require("clarabel", "bounds", "Certifying an optimum")
    stop_rule(progress)


def _renewed(options: Options, limits: Options, done: int) -> Options:
    """A run's options for its next stretch. A limit that has stopped it once would stop it again at once."""
    unreached = options.max_iterations if (options.max_iterations or 0) > done else None
    return dataclasses.replace(
        options,
        max_iterations=limits.max_iterations or unreached,
        time_limit=limits.time_limit,
        threads=limits.threads or options.threads,
    )


def _certified(result: Result, relaxation: str | None) -> Result:
    """With the lower bound, if one is asked for. The result outlives a bound that cannot be had."""
    if relaxation is None or result.status == Status.STOPPED:
        return result
    from gridstep.studies.bounds import certify

    try:
        return certify(result, relaxation)
    except (GridstepError, KeyboardInterrupt) as error:
        warning = f"The result is not certified: {str(error) or 'the bound was interrupted'}"
        return dataclasses.replace(result, warnings=(*result.warnings, warning))
