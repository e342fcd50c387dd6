"""The verb `power_flow`: the engine's problem with no cost, no limits and no freedom left."""

import dataclasses
import math
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from gridstep.engine.assembly import assemble
from gridstep.engine.homotopy import walk
from gridstep.engine.imb import imb_problem
from gridstep.engine.network import Network
from gridstep.engine.newton import Goal, Outcome, newton
from gridstep.engine.problem import copy_of
from gridstep.engine.readout import Readout
from gridstep.engine.run import Progress, Run, Stop
from gridstep.engine.start import quiet_start
from gridstep.engine.team import Team
from gridstep.io import read
from gridstep.kernels.circuit import Point
from gridstep.model.case import Case
from gridstep.model.check import check_point
from gridstep.model.check.validation import validate
from gridstep.model.errors import OptionError
from gridstep.model.options import Options
from gridstep.model.result import BranchResults, Result, Status
from gridstep.studies.causes import dead_islands
from gridstep.studies.power_flow.regulation import Regulation
from gridstep.studies.running.interrupts import Interrupts
from gridstep.studies.verdict import finished

OPTIONS = ("flow_limit", "linear_solver", "tol", "max_iterations", "time_limit", "threads")
LOW_VOLTAGE_PU = 0.5  # a solution below this is taken to be on the lower branch of a nose curve

_DIRECT_ITERATIONS = 25
_ON_THE_WAY = Goal(1e-3, iterations=8)
_MOST_ROUNDS = 100
_ANGLE_DRIFT = 1e-9  # radians; the engine holds a second reference of one island only by a weight
_LARGE_IMBALANCE = 0.1  # of the load


def power_flow(
    case: Any,
    *,
    q_limits: bool = False,
    all_solutions: bool = False,
    progress: Callable[[Progress], bool | None] | None = None,
    **options: Any,
) -> Any:
    """Solve the power flow of a case, or of anything that `read` takes, at its own settings.

    With `q_limits`, a plant that reaches a reactive limit stops holding its voltage. `options` are those of
    `solve` that concern the solver, and `flow_limit`, which says what `loading_percent` is measured in.
    Returns a `Result`; with `all_solutions`, whose one option is `max_paths`, every solution of a small grid.
    """
    for name, flag in ("q_limits", q_limits), ("all_solutions", all_solutions):
        if not isinstance(flag, bool | np.bool_):
            raise OptionError(f"{name} must be True or False; got {flag!r}")
    known = ("max_paths",) if all_solutions else OPTIONS
    if unusable := sorted(options.keys() - known) + ["q_limits"] * bool(q_limits and all_solutions):
        study = "all_solutions" if all_solutions else "a power flow"
        raise OptionError(f"{study} has no option {', '.join(unusable)}; it takes {', '.join(known)}")
    case = read(case)
    if all_solutions:
        from gridstep.studies.polynomial.all_solutions import all_solutions as find_all

        return find_all(case, **options)
    chosen = Options(objective="cost" if case.has_costs else "losses", controls="fixed", **options)
    with Team(chosen.threads) as team, Interrupts(progress) as interrupts:
        run = Run(chosen, team)
        run.observers.append(interrupts.reason)
        flow = PowerFlow(run, case)
        try:
            return finished(run, flow.solve(q_limits))
        except Stop as stop:
            return finished(
                run, flow.result(stop.point), status=Status.STOPPED, message=f"Stopped by {stop.reason}."
            )


class PowerFlow:
    """One run. `problem` changes whenever a plant reaches or leaves a Q limit."""

    def __init__(self, run: Run, case: Case) -> None:
        validate(case)
        self.run, self.case, self.network = run, case, Network(case)
        self.regulation = Regulation(self.network)
        vm, va = case.bus.vm_pu[self.network.live], case.bus.va_deg[self.network.live]
        self._has_state = bool((va != va[:1]).any() and (vm > 0).all())
        if self._has_state and case.source.format in ("raw", "go2"):  # PSS/E applies Q limits by default
            self.regulation.keep_stored_limits()
        self._unregulated = assemble(
            self.network, run.options, run.workspace, self.regulation.sources(), limits=False
        )
        self.problem = self.regulation.pose(self._unregulated)
        # Half the tolerance, since the check is on power and not on current.
        self._goal = Goal(run.options.tol / 2, iterations=_DIRECT_ITERATIONS)

    def solve(self, q_limits: bool) -> Result:
        outcome = self._operable(self._stored_start())
        for _ in range(_MOST_ROUNDS):
            if not outcome.converged:
                return self._failure(outcome.point)
            if q_limits and self.regulation.switch(self.problem, outcome.point, self.run.options.tol):
                self.problem = self.regulation.pose(self._unregulated)
            elif self._angle_drift(outcome.point) < _ANGLE_DRIFT:
                return self._verdict(outcome.point)
            outcome = self._operable(outcome.point)
        message = f"The plants at their Q limits had not settled after {_MOST_ROUNDS} rounds."
        return dataclasses.replace(self.result(outcome.point), message=message)

    def _operable(self, start: Point | None) -> Outcome:
        """The first solution with ordinary voltages; failing that any solution, or else the last attempt."""
        abnormal = None
        for outcome in self._attempts(start):
            if outcome.converged and self._is_ordinary(outcome.point):
                return outcome
            abnormal = abnormal or (outcome if outcome.converged else None)
        return abnormal or outcome

    def _attempts(self, start: Point | None) -> Iterator[Outcome]:
        """Newton from the given start, then from one made from the network alone, then Tx-stepping."""
        run, problem = self.run, self.problem
        run.stage = "direct"
        if start is not None:
            yield self._newton(start)
        quiet = quiet_start(run, problem)
        self.regulation.stored_outputs(problem, quiet)
        yield self._newton(quiet)
        run.stage = "tx-stepping"
        walked = walk(run, lambda nu: imb_problem(problem, nu), problem.structure.new_point(), _ON_THE_WAY)
        yield self._newton(walked.point) if walked.converged else walked

    def _newton(self, start: Point) -> Outcome:
        return newton(self.run, self.problem, self._aligned(start), self._goal)

    def _stored_start(self) -> Point | None:
        """The case's own state, unless its angles are flat or it has no voltages."""
        bus, live, s = self.case.bus, self.network.live, self.problem.structure
        if not self._has_state:
            return None
        point = s.new_point()
        point.bus[s.topology.place[live], :2] = np.column_stack(
            [np.radians(bus.va_deg[live]), np.log(bus.vm_pu[live])]
        )
        self.regulation.stored_outputs(self.problem, point)
        return point

    def _aligned(self, point: Point) -> Point:
        """A copy without prices, with each island turned so that its slack bus has the case's angle."""
        s, point = self.problem.structure, copy_of(point)
        slacks = s.topology.place[self.regulation.slack_buses]
        angle, turn = np.radians(self.case.bus.va_deg[self.regulation.slack_buses]), np.zeros(len(point.bus))
        turn[s.island[slacks]] = angle - point.bus[slacks, 0]
        point.bus[:, 0] += turn[s.island]
        point.bus[slacks, 0], point.bus[:, 2:] = angle, 0
        return point

    def _angle_drift(self, point: Point) -> float:
        return float(np.abs(self._aligned(point).bus[:, 0] - point.bus[:, 0]).max())

    def _is_ordinary(self, point: Point) -> bool:
        ends = self.problem.structure.ends
        across = point.bus[ends[:, 0], 0] - point.bus[ends[:, 1], 0] - self.problem.branches.shift
        return bool(point.bus[:, 1].min() > math.log(LOW_VOLTAGE_PU) and (np.cos(across) > 0).all())

    def result(self, point: Point) -> Result:
        """The result at any point: `converged` if the independent check says so, and else `failed`."""
        case, options, s = self.case, self.run.options, self.problem.structure
        point = self._aligned(point if np.isfinite(point.bus).all() else s.new_point())
        self.regulation.share(self.problem, point)
        readout = Readout(self.network, self.run.kkt(self.problem), point)
        tables: dict[str, Any] = readout.tables(np.zeros(len(case.bus), complex))
        tables["branch"] = _with_loadings(case, options, tables["branch"], tables["bus"].vm_pu)
        totals: dict[str, Any] = dict.fromkeys(["objective", "losses_mw", "max_violation_pu"], math.nan)
        draft = Result(
            status=Status.FAILED,
            study="power_flow",
            iterations=0,
            options=options,
            case=case,
            **totals,
            **tables,
        )
        check = check_point(case, draft)
        return dataclasses.replace(
            draft,
            status=Status.CONVERGED if check.ok else Status.FAILED,
            message="The power flow converged, and passed the independent check." if check.ok else str(check),
            warnings=(*case.warnings, *self.regulation.notes),
            **{name: getattr(check, name) for name in totals},
        )

    def _verdict(self, point: Point) -> Result:
        result, tol = self.result(point), self.run.options.tol
        notes = self.regulation.findings(self.problem, point, tol)
        if not self._is_ordinary(point):
            notes.append(
                f"the only solution found falls below {LOW_VOLTAGE_PU} pu or has 90 degrees across a branch"
            )
        result = dataclasses.replace(result, warnings=(*result.warnings, *notes))
        if causes := dead_islands(self.network, tol) + self._overdrawn_converters(result):
            return dataclasses.replace(result, status=Status.INFEASIBLE, message=" ".join(causes))
        if result.status.solved:
            return result
        return dataclasses.replace(
            result, message=f"The solver's point did not pass the check. {result.message}"
        )

    def _overdrawn_converters(self, result: Result) -> list[str]:
        """A converter can be the slack of an island, but it has no power to give beyond its range."""
        gen, p_mw = self.case.gen, result.gen.p_mw
        beyond = (
            np.maximum(p_mw - gen.p_max_mw, gen.p_min_mw - p_mw) > self.run.options.tol * self.case.base_mva
        )
        return [
            f"The island of bus {gen.bus[row]} has no generator, and is {p_mw[row]:,.6g} MW out of balance."
            for row in np.flatnonzero(beyond & gen.is_converter)
        ]

    def _failure(self, point: Point) -> Result:
        result = self.result(point)
        if result.status.solved:  # rounding kept Newton from its own goal, which is stricter than the check
            return self._verdict(point)
        weakest = self.case.label(
            "bus", int(np.argmin(np.where(self.network.live, result.bus.vm_pu, np.inf)))
        )
        limited = " with plants at their Q limits" if self.regulation.at_limit.any() else ""
        said = [
            f"No solution was found{limited}, by Newton's method or by Tx-stepping.",
            f"The voltage falls furthest at {weakest}, so the grid may be loaded past collapse there.",
        ]
        load_mw = self.problem.load.real.sum() * self.case.base_mva
        scheduled_mw = self.case.gen.p_mw[self.case.energised("gen")].sum()
        if abs(scheduled_mw - load_mw) > _LARGE_IMBALANCE * abs(load_mw):
            said.append(f"The case schedules {scheduled_mw:,.0f} MW for {load_mw:,.0f} MW of load.")
        return dataclasses.replace(result, message=" ".join(said))


def _with_loadings(case: Case, options: Options, flows: BranchResults, vm_pu: np.ndarray) -> BranchResults:
    """The engine measures only the branches that it limits, and here it limits none."""
    rate_mva, is_current = options.ratings(case)
    vm = vm_pu[case.bus_rows(np.stack([flows.from_bus, flows.to_bus]))]
    mva = np.hypot([flows.p_from_mw, flows.p_to_mw], [flows.q_from_mvar, flows.q_to_mvar])
    use = mva / np.where(is_current & (vm > 0), vm, 1.0)
    return flows.replace(loading_percent=100 * use.max(axis=0) / rate_mva)
