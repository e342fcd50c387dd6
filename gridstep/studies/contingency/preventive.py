"""The base OPF with linearised post-outage flow limits, soft and priced, added as they are found violated."""

import dataclasses
from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from gridstep.engine.network import Network
from gridstep.engine.opf import opf_problem
from gridstep.engine.problem import Problem
from gridstep.engine.readings import LinearLimits
from gridstep.engine.run import Run, Stop
from gridstep.engine.team import Team
from gridstep.model.case import Case
from gridstep.model.check import check_point
from gridstep.model.check.audit import outside
from gridstep.model.contingency import Outage, Prevention, SecurityLimits
from gridstep.model.errors import OptionError
from gridstep.model.options import Options
from gridstep.model.result import Result, Status
from gridstep.studies.contingency.aftermath import Aftermath
from gridstep.studies.contingency.base import BaseCase, at_settings
from gridstep.studies.contingency.factors import DistributionFactors, Flows, Shift
from gridstep.studies.contingency.participation import Commons
from gridstep.studies.contingency.rules import Rules
from gridstep.studies.continuous import Opf, optimise
from gridstep.studies.opf import checked
from gridstep.studies.running.interrupts import Interrupts
from gridstep.studies.verdict import finished

MOST_ROUNDS = 10
OVERLOAD_PRICE = 20.0  # by default, in mean prices of power
SETTLED = 2e-3  # share of a limit by which a flow may pass it unnoticed, or its prediction may be off
LEAST_ROOM = 0.1  # share of a rating that is left to the active flow, whatever the reactive


class _Limit(NamedTuple):
    """A post-outage flow, which moves by weights . (the changes in the MW of these branches)."""

    branches: np.ndarray  # the limited one, then those that open
    weights: np.ndarray
    limit_mw: float
    flow_mw: float  # at the dispatch for which it was stated

    @property
    def excess_mw(self) -> float:
        return max(abs(self.flow_mw) - self.limit_mw, 0.0)


Limits = dict[tuple[int, int], _Limit]  # by outage and branch


class _StoppedError(Exception):
    pass


@dataclass
class _SecuredOpf(Opf):
    linear: LinearLimits | None = None

    @cached_property
    def hard(self) -> Problem:
        return opf_problem(self.network, self.run.options, self.run.workspace, linear=self.linear)

    @cached_property
    def elastic(self) -> Problem:
        return opf_problem(
            self.network, self.run.options, self.run.workspace, elastic=True, linear=self.linear
        )


class PreventiveDispatch:
    """Taps and shunts stay where the plain OPF has put them, so one set of distribution factors serves."""

    def __init__(
        self, case: Case, plain: Result, outages: list[Outage], rules: Rules, price: float | None
    ) -> None:
        if plain.status != Status.OPTIMAL:
            raise OptionError(
                "a preventive dispatch starts from an optimal OPF, and the given base is not one"
            )
        self.case, self.plain, self.outages, self.rules = case, plain, outages, rules
        prices = np.abs(plain.bus.lmp_p[plain.bus.vm_pu > 0])
        self.price = price or OVERLOAD_PRICE * float(prices.mean() if prices.any() else 1)
        self.point, self.rounds, self.limits = plain, 0, Limits()
        self._factors = DistributionFactors(BaseCase(case, plain, emergency_limits=False))

    def solve(self, options: Options, progress: Callable[..., Any]) -> tuple[Result, Prevention]:
        """The problem is the plain OPF's; `options` gives only the solver and its limits."""
        solver = {name: getattr(options, name) for name in ("linear_solver", "max_iterations", "time_limit")}
        with Team(options.threads) as team, Interrupts(progress) as interrupts:
            run = Run(dataclasses.replace(self.plain.options, controls="fixed", **solver), team)
            run.observers.append(interrupts.reason)
            try:
                notes, stopped = self._rounds(run, lambda: interrupts.reason() or run.exhausted()), None
            except (Stop, _StoppedError) as stop:
                notes, stopped = [], str(stop)
        table = self._table()
        if passed := np.count_nonzero(table.excess_mw > SETTLED * table.limit_mw):
            notes.append(f"The preventive dispatch passes {passed:,} of its post-outage flow limits.")
        point = dataclasses.replace(
            self.point,
            iterations=self.plain.iterations + run.iterations,
            warnings=(*self.point.warnings, *notes),
        )
        if stopped:
            message = f"Stopped by {stopped}, after {self.rounds} rounds of the preventive dispatch."
            point = dataclasses.replace(point, status=Status.STOPPED, message=message)
        return point, Prevention(
            plain_objective=self.plain.objective,
            extra_cost=point.objective - self.plain.objective,
            overload_price=self.price,
            rounds=self.rounds,
            limit=table,
        )

    def _rounds(self, run: Run, reason_to_stop: Callable[[], str | None]) -> list[str]:
        """Screen and solve in turn, until the flows are as the last solve promised. Returns any warning."""
        network, promised = Network(at_settings(self.case, self.plain)), dict[tuple[int, int], float]()
        tried: list[tuple[float, Result, Limits]] = []
        while True:
            base = BaseCase(self.case, self.point, emergency_limits=False)
            flows = Flows(base)
            self.limits, passed_mw = self._screen(base, flows, reason_to_stop)
            tried.append((self.point.objective + self.price * passed_mw, self.point, self.limits))
            if all(
                own.excess_mw <= promised.get(key, 0) + SETTLED * own.limit_mw
                for key, own in self.limits.items()
            ):
                return []
            if self.rounds == MOST_ROUNDS:
                _, self.point, self.limits = min(tried, key=lambda each: each[0])
                return [
                    f"The preventive dispatch had not settled after {self.rounds} rounds. The best is kept."
                ]
            linear = _linear(base, flows, list(self.limits.values()), self.price)
            opf = _SecuredOpf(run, network, linear=linear)
            solution = optimise(opf)
            if (
                secured := self._as_the_users(finished(run, checked(opf, solution)))
            ).status != Status.OPTIMAL:
                return [
                    f"Round {self.rounds + 1} of the preventive dispatch was not solved, and is left out."
                ]
            value = solution.outcome.point.private[
                opf.problem(solution.penalty).structure.groups["linear"].variables
            ]
            excess_mw = outside(value, linear.lower, linear.upper).clip(0) * self.case.base_mva
            self.point, self.rounds, promised = (
                secured,
                self.rounds + 1,
                dict(zip(self.limits, excess_mw, strict=True)),
            )

    def _screen(
        self, base: BaseCase, flows: Flows, reason_to_stop: Callable[[], str | None]
    ) -> tuple[Limits, float]:
        """The known limits restated at this dispatch, and each branch's worst new one that is passed.

        Also the MW by which all post-outage flows together pass their limits.
        """
        commons = Commons(base) if self.rules.participation == "commons" else None
        rate = base.rate_mva * np.where(base.rate_is_current, base.result.bus.vm_pu[base.ends].min(axis=1), 1)
        known, limits, new = defaultdict(list), Limits(), dict[int, tuple[int, _Limit]]()
        for number, branch in self.limits:
            known[number].append(branch)
        to_beat, passed_mw = np.full(len(rate), 1 + SETTLED), 0.0
        for number, outage in enumerate(self.outages):
            if number % 50 == 0 and (reason := reason_to_stop()):
                raise _StoppedError(reason)
            aftermath = Aftermath(base, outage, commons)
            shift = self._factors.shift(aftermath)
            after = shift.applied_to(flows.mva)
            room = np.sqrt(
                np.maximum(rate**2 - (np.abs(after.imag) + flows.spread_mvar) ** 2, (LEAST_ROOM * rate) ** 2)
            )
            loading = np.divide(np.abs(after.real), room, out=np.zeros(len(rate)), where=aftermath.branch_on)
            passed_mw += float((np.abs(after.real) - room)[loading > 1].sum())
            loading[known[number]] = 0
            for branch in known[number]:
                limits[number, branch] = _limit(shift, branch, after, room)
            for branch in np.flatnonzero(loading > to_beat).tolist():
                to_beat[branch], new[branch] = loading[branch], (number, _limit(shift, branch, after, room))
        return limits | {(number, branch): limit for branch, (number, limit) in new.items()}, passed_mw

    def _as_the_users(self, result: Result) -> Result:
        """A result with the settings held, checked again as one of the user's case and options."""
        plain = self.plain
        result = dataclasses.replace(
            result, case=self.case, options=plain.options, moves=plain.moves, share_moved=plain.share_moved
        )
        return result if check_point(self.case, result) else dataclasses.replace(result, status=Status.FAILED)

    def _table(self) -> SecurityLimits:
        table = SecurityLimits(
            outage=[self.outages[number].label for number, _ in self.limits],
            branch=[self.case.label("branch", branch) for _, branch in self.limits],
            **{
                name: [getattr(limit, name) for limit in self.limits.values()]
                for name in ("flow_mw", "limit_mw", "excess_mw")
            },
        )
        return table.take(np.argsort(-np.abs(table.flow_mw) / table.limit_mw, kind="stable"))


def _limit(shift: Shift, branch: int, after: np.ndarray, room: np.ndarray) -> _Limit:
    branches, weights = np.append(branch, shift.opened), np.append(1.0, shift.lodf[branch])
    return _Limit(branches, weights, float(room[branch]), float(after[branch].real))


def _linear(base: BaseCase, flows: Flows, limits: list[_Limit], price: float) -> LinearLimits:
    """Each limit in the angles and magnitudes at its branches' ends, to first order about this dispatch."""
    mva, branches = base.case.base_mva, np.concatenate([limit.branches for limit in limits])
    owner = np.repeat(np.arange(len(limits)), [2 * len(limit.branches) for limit in limits])
    shares = np.concatenate([limit.weights for limit in limits])
    buses, weight = (
        base.ends[branches].ravel(),
        (shares[:, None, None] * flows.slopes[branches]).reshape(-1, 2) / mva,
    )
    flow, room = np.array([(limit.flow_mw, limit.limit_mw) for limit in limits]).T / mva
    centre = np.bincount(owner, (weight * flows.state[buses]).sum(axis=1)) - flow
    return LinearLimits(owner, buses, weight, centre - room, centre + room, price * mva)
