"""IPOPT with MUMPS on a gridstep `Case`: the peer of the benchmarks, and an oracle for tests.

    solution = peer.solve(case, controls="fixed")
    solution.solved, solution.objective, solution["bus.vm_pu"], solution["bus.lmp_p"]

The keywords are gridstep's. Discrete controls are relaxed, rounded to their nearest steps and solved again.
"""

import dataclasses
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import casadi as ca
import numpy as np

from bench.peer_model import Block, Model, live_rows
from gridstep import Case, Control, OptionError, ShuntMode
from gridstep.model import steps
from gridstep.model.options import Options

TRIAL_S_PER_BUS = 0.006
TRIAL_ITERATIONS = 150  # where the compact form needs more, the lifted one is likely to win

_CASADI = {"print_time": False, "calc_lam_p": False, "no_nlp_grad": True}
_IPOPT = {"print_level": 0, "sb": "yes"}
# AMD ordering and no scaling give the iterates of IPOPT's defaults in less time.
_AMD = {"mumps_pivot_order": 0}
_MUMPS = _AMD | {"mumps_permuting_scaling": 0, "mumps_scaling": 0, "mumps_mem_percent": 50}


@dataclass(frozen=True)
class Solution:
    """How IPOPT ended. Indexing by "table.column" gives the values for every row of the case."""

    status: str
    solved: bool = False
    objective: float = np.nan
    iterations: int = 0
    solve_s: float = 0.0  # without the time to build the model
    lifted: bool = False
    columns: dict[str, np.ndarray] = field(default_factory=dict, repr=False)
    peak_mb: float = np.nan  # filled in by the harness

    def __getitem__(self, column: str) -> np.ndarray:
        return self.columns[column]


def solve(case: Case, **options: Any) -> Solution:
    """Solve in the compact form, or in the lifted one if that fails."""
    compact = solve_form(case, False, **{"max_iterations": 2 * TRIAL_ITERATIONS} | options)
    return compact if compact.solved else solve_form(case, True, **options)


def race(attempt: Callable[..., Solution], trial_s: float | None = None) -> Solution:
    """The faster of the two forms. `attempt(lifted, **limits)` is `solve_form` on one case.

    An iteration of the compact form costs about half as much, but from a flat start that form stalls on
    some grids. Each form is cut off once it has taken longer than the other needed. The compact
    form's first trial also ends after `trial_s`, as a stalled iteration can take many seconds.
    """
    compact = attempt(False, max_iterations=TRIAL_ITERATIONS, time_limit=trial_s)
    lifted = attempt(True, time_limit=compact.solve_s if compact.solved else None)
    if compact.status.startswith("Maximum_") and (not lifted.solved or lifted.solve_s > compact.solve_s):
        compact = attempt(False, time_limit=lifted.solve_s if lifted.solved else None)
    return min(compact, lifted, key=lambda solution: (not solution.solved, solution.solve_s))


def solve_form(case: Case, lifted: bool, *, scaled: bool = False, **keywords: Any) -> Solution:
    """Solve in one form: with the branch flows substituted out, or lifted into variables.

    `scaled` leaves MUMPS its scaling, without which one iteration on an infeasible grid can take minutes.
    """
    options = Options.from_keywords(keywords if case.has_costs else keywords | {"objective": "losses"})
    if options.shed_price or options.soft_voltage_price or options.soft_flow_price:
        raise OptionError("the peer models neither load shedding nor soft limits")
    relaxed = _solve(case, options, lifted, scaled)
    if options.controls != "discrete" or not relaxed.solved or (stepped := rounded(case, relaxed)) is None:
        return relaxed
    final = _solve(stepped, options, lifted, scaled)
    spent = {name: getattr(relaxed, name) + getattr(final, name) for name in ("iterations", "solve_s")}
    return dataclasses.replace(final, **spent)


def rounded(case: Case, relaxed: Solution) -> Case | None:
    """The case with each stepped device locked at the step nearest to the relaxation; None if it has none."""
    branch, bank = case.branch, case.switched_shunt
    taps = (branch.control != Control.NONE) & (branch.positions > 0) & case.energised("branch")
    shunts = np.isin(bank.mode, [ShuntMode.ORDERED, ShuntMode.ANY]) & case.energised("switched_shunt")
    if not (taps.any() or shunts.any()):
        return None
    settings = {"ratio": branch.ratio.copy(), "shift_deg": branch.shift_deg.copy()}
    for name, control in ("ratio", Control.RATIO), ("shift_deg", Control.SHIFT):
        if len(rows := np.flatnonzero(taps & (branch.control == control))):
            index = steps.nearest_position(branch, rows, relaxed[f"branch.{name}"][rows])
            settings[name][rows] = steps.position_value(branch, rows, index)
    if shunts.any():
        closed = np.maximum(steps.nearest_steps(bank, relaxed["switched_shunt.b_mvar"]), 0)
        b_mvar = np.where(shunts, (closed * bank.block_mvar).sum(axis=1), bank.b_mvar)
        bank = bank.replace(b_mvar=b_mvar, mode=np.where(shunts, ShuntMode.LOCKED, bank.mode))
    branch = branch.replace(control=np.where(taps, Control.NONE, branch.control), **settings)
    return case.replace(branch=branch, switched_shunt=bank)


def _solve(case: Case, options: Options, lifted: bool, scaled: bool) -> Solution:
    live = live_rows(case)
    stranded = case.load.take(case.energised("load") & ~live["load"]).columns()
    if not live["bus"].any() or any(values.any() for values in stranded.values() if values.dtype == float):
        return Solution("Load_Without_Source", lifted=lifted)
    model = Model(
        case.replace(**{name: getattr(case, name).take(on) for name, on in live.items()}), options, lifted
    )
    x, g = (
        ca.vertcat(*(block.expression for block in part)) for part in (model.variables, model.constraints)
    )
    limits = {"tol": options.tol, "max_iter": options.max_iterations, "max_wall_time": options.time_limit}
    ipopt = (
        _IPOPT
        | (_AMD if scaled else _MUMPS)
        | {name: value for name, value in limits.items() if value is not None}
    )
    solver = ca.nlpsol("opf", "ipopt", {"x": x, "f": model.objective, "g": g}, _CASADI | {"ipopt": ipopt})
    start, x_low, x_high = _stack(model.variables, "start", "low", "high")
    g_low, g_high = _stack(model.constraints, "low", "high")

    began = time.perf_counter()
    point = solver(x0=start, lbx=x_low, ubx=x_high, lbg=g_low, ubg=g_high)
    solve_s = time.perf_counter() - began

    stats, columns = solver.stats(), _columns(model, x, point, live)
    status, iterations = stats["return_status"], stats["iter_count"]
    return Solution(status, stats["success"], float(point["f"]), iterations, solve_s, lifted, columns)


def _stack(blocks: list[Block], *names: str) -> list[ca.DM]:
    return [ca.DM(np.concatenate([block.spread(name) for block in blocks])) for name in names]


def _columns(
    model: Model, x: ca.MX, point: dict[str, ca.DM], live: dict[str, np.ndarray]
) -> dict[str, np.ndarray]:
    evaluate = ca.Function("outputs", [x], [ca.MX(output) for output in model.outputs.values()])
    values = {
        name: value.full().ravel() for name, value in zip(model.outputs, evaluate(point["x"]), strict=True)
    }
    prices = -point["lam_g"].full().ravel()[-2 * len(model.case.bus) :] / model.base
    values["bus.lmp_p"], values["bus.lmp_q"] = np.split(prices, 2)
    columns = {}
    for name, value in values.items():
        on = live[name.partition(".")[0]]
        columns[name] = np.zeros(len(on))
        columns[name][on] = value
    return columns
