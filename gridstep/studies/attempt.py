"""One call's work on an OPF: who watches it, how it is kept, and what it returns if it is stopped."""

import dataclasses
import logging
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

from gridstep.engine.assembly import Network
from gridstep.engine.run import Progress, Run, Stop
from gridstep.model.case import Case
from gridstep.model.check import check_point
from gridstep.model.check.validation import validate
from gridstep.model.options import Options
from gridstep.model.result import Result, Status
from gridstep.studies.opf import solve_opf
from gridstep.studies.running.interrupts import INTERRUPT, Interrupts
from gridstep.studies.verdict import blank, finished, result_of

if TYPE_CHECKING:
    from gridstep.studies.keeper import Keeper

_log = logging.getLogger(__name__)


def posed(case: Case, options: Options) -> tuple[Case, Options]:
    """The problem as it will be solved: a case without costs gets its losses minimised, and says so."""
    if options.objective == "cost" and not case.has_costs:
        warnings = (*case.warnings, "The case has no costs, so the losses are minimised.")
        return case.replace(warnings=warnings), dataclasses.replace(options, objective="losses")
    return case, options


class Attempt:
    def __init__(self, run: Run, case: Case, progress: Callable[[Progress], Any] | None = None) -> None:
        validate(case)
        self.run, self.case, self.interrupts = run, case, Interrupts(progress)
        self.keeper: Keeper | None = None
        self.inherited: Result | None = None  #: the point of the checkpoint that this attempt resumes

    def solve(self, warm_start: Result | None) -> Result:
        """Ctrl-C ends it as `stopped` if `interrupts` is open."""
        run = self.run
        _log.debug(
            "Solving %s, of %d buses, with %s.", self.case.name or "a case", len(self.case.bus), run.options
        )
        run.observers.append(self._observe)
        try:
            self._network = Network(self.case)
            result = finished(run, solve_opf(run, self._network, warm_start))
            if self.keeper:
                self.keeper.end(result)
        except Stop as stop:
            result = self._stopped(stop.reason)
        except KeyboardInterrupt:  # one that could not be held back until the end of the iteration
            if not self.interrupts.graceful:
                raise
            result = self._stopped(INTERRUPT)
        finally:  # these refer back to the run, whose arrays should not have to wait for the cycle collector
            run.observers.remove(self._observe)
            keeper, self.keeper, run.incumbent = self.keeper, None, None
            if keeper:
                keeper.settle()
        failure = (keeper.failure,) if keeper and keeper.failure else ()
        _log.debug("%s after %d iterations. %s", result.status.capitalize(), run.iterations, result.message)
        return dataclasses.replace(result, solve_s=run.elapsed_s, warnings=result.warnings + failure)

    def so_far(self) -> Result:
        """The best verified point if the run has one, else its last iterate."""
        run = self.run
        point = run.incumbent() if run.incumbent else None
        if point is None and run.latest:
            point = result_of(run, self._network, *run.latest, converged=False)
        known = [each for each in (point, self.inherited) if each is not None]
        if verified := [each for each in known if _passes(self.case, each)]:
            point = min(verified, key=lambda each: each.objective)
            what = "This is the best point so far that passed the independent check; it may not be optimal."
        elif known:
            point, what = known[0], "This is the last iterate, which does not pass the independent check."
        else:
            point, what = blank(self.case, run.options), "No iteration was made, so there is no point."
        return finished(run, point, status=Status.STOPPED, message=what)

    def _observe(self, step: Progress) -> str | None:
        _log.debug("%s", step)
        if self.keeper:
            self.keeper.settle()
        try:
            reason = self.interrupts.reason(step) or self.run.exhausted()
        except Exception:  # the callback's own, which must not cost the work done
            if self.keeper:
                self.keeper.observe(stopping=True)
            raise
        if self.keeper:
            self.keeper.observe(stopping=reason is not None)
        return reason

    def _stopped(self, reason: str) -> Result:
        result, keeper = self.so_far(), self.keeper
        kept = f" The run can be resumed from {keeper.path}, at iteration {keeper.kept_at}." if keeper else ""
        return dataclasses.replace(result, message=f"Stopped by {reason}. {result.message}{kept}")


def _passes(case: Case, point: Result) -> bool:
    return point.max_violation_pu <= point.options.tol and check_point(case, point).ok
