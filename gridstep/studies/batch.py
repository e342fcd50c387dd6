"""The verb `solve_batch`: many scenarios of one case, each warm-started from the one before."""

import copy
import dataclasses
import functools
import math
import os
import re
import time
from collections import Counter
from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np

from gridstep import io
from gridstep.engine.assembly import Network
from gridstep.engine.opf import opf_problem
from gridstep.engine.run import Run
from gridstep.engine.team import Team
from gridstep.engine.workspace import Workspace
from gridstep.io.companions.scenarios import Scenario, read_scenarios
from gridstep.model import result as tables
from gridstep.model.batch import BatchResult, Scenarios, Series
from gridstep.model.case import Case
from gridstep.model.check.validation import validate
from gridstep.model.display.layout import counted
from gridstep.model.edits import applied
from gridstep.model.errors import CaseError, OptionError
from gridstep.model.options import Options
from gridstep.model.result import Result, Status
from gridstep.studies.attempt import Attempt, posed
from gridstep.studies.running.runner import Failure, Journal, Outcomes, Worker, run_items

LONGEST_CHAIN = 24

_KEEPABLE = [
    f"{table}.{name}"
    for table, kind in {
        **{"bus": tables.BusResults, "gen": tables.GenResults, "branch": tables.BranchResults},
        **{"transformer": tables.TransformerResults, "switched_shunt": tables.SwitchedShuntResults},
        "dc_line": tables.DcLineResults,
    }.items()
    for name, values in kind().columns().items()
    if values.dtype.kind == "f" or name == "position"
]


class _Shared(NamedTuple):
    case: Case
    options: Options
    warm_start: Result | None
    keep: tuple[str, ...]


class _Item(NamedTuple):
    scenario: Scenario
    path: str | None  # for its whole result


def solve_batch(
    case: Any,
    scenarios: Any,
    *,
    keep: Sequence[str] = (),
    write_each: str | os.PathLike[str] | None = None,
    warm_start: Result | str | os.PathLike[str] | None = None,
    chain: int | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
    scheduler: str | None = None,
    executor: Executor | None = None,
    progress: Callable[[int, int], bool | None] | None = None,
    **options: Any,
) -> BatchResult:
    """Solve each scenario of a case. The table is the same however the work is shared out or resumed.

    scenarios   a list, or a dict by label, of load factors, changes or cases; a DataFrame; or a file
    keep        columns of the results to gather for every scenario, such as "gen.p_mw"
    write_each  a file name with {label} in it, for each scenario's whole result
    warm_start  for the first scenario of each chain
    chain       how many consecutive scenarios start each from the one before; 1: none does
    checkpoint  a journal of the finished scenarios; the same call goes on from it
    scheduler   the address of a Dask cluster, or else
    executor    a `concurrent.futures.Executor` or a Dask client, in place of threads
    progress    called with (done, total); it stops the batch by returning True
    options     of `solve`. `threads` and `time_limit` are the batch's, `max_iterations` each scenario's
    """
    chosen = Options.from_keywords(options)
    case, chosen = posed(io.read(case), chosen)
    validate(case)
    listed = read_scenarios(case, scenarios)
    if warm_start is not None and not isinstance(warm_start, Result):
        warm_start = io.read_result(warm_start)
    started, chain = time.perf_counter(), _chain_length(chain, len(listed))
    each = dataclasses.replace(chosen, threads=1, time_limit=None)
    shared = _Shared(case, each, warm_start and _as_start(warm_start), _columns(keep))
    items = list(map(_Item, listed.values(), _paths(write_each, list(listed))))
    outcomes = run_items(
        _solve_one,
        shared,
        items,
        chain=chain,
        threads=chosen.threads,
        scheduler=scheduler,
        executor=executor,
        progress=progress,
        time_limit=chosen.time_limit,
        journal=None if checkpoint is None else _journal(checkpoint, shared, items, chain),
    )
    return _gathered(shared, chosen, list(listed), outcomes, time.perf_counter() - started)


def _solve_one(shared: _Shared, item: _Item, worker: Worker) -> dict[str, Any]:
    scenario = item.scenario
    case = scenario if isinstance(scenario, Case) else functools.reduce(applied, scenario, shared.case)
    if shared.options.objective == "cost" and not case.has_costs:
        raise CaseError("this case has no costs, and the batch minimises cost")
    # Each starts from the base case's ordering, so its rounding owes nothing to this thread's earlier work.
    workspace = copy.copy(worker.once("workspace", lambda: _ordered(shared)))
    run = Run(shared.options, Team(1), workspace)
    run.observers.append(worker.poll)
    result = Attempt(run, case).solve(worker.handover or shared.warm_start)
    if result.status == Status.OPTIMAL:
        worker.handover = _as_start(result)
    kept = {name: _column(result, name, shared.case) for name in shared.keep}
    if item.path is not None:
        result.write(item.path)
    return _figures(result) | kept


def _ordered(shared: _Shared) -> Workspace:
    workspace = Workspace()
    opf_problem(Network(shared.case), shared.options, workspace)
    return workspace


def _as_start(result: Result) -> Result:
    """Without what a warm start does not read, since this is journalled and may cross a network."""
    lists: dict[str, Any] = {"history": tables.History(), "limits": tables.Limits(), "moves": tables.Moves()}
    return dataclasses.replace(result, case=None, solve_s=0.0, message="", warnings=(), **lists)


def _figures(result: Result) -> dict[str, Any]:
    bus, live = result.bus, result.bus.vm_pu > 0
    figures = {name: getattr(result, name) for name in ("objective", "losses_mw", "max_violation_pu")} | {
        "generation_mw": result.gen.p_mw.sum(),
        "shortfall_mw": np.maximum(bus.shortfall_mw, 0).sum(),
        "loading_percent": result.branch.loading_percent.max(initial=0),
    }
    if live.any():
        figures |= {"vm_min_pu": bus.vm_pu[live].min(), "vm_max_pu": bus.vm_pu[live].max()}
    if live.any() and result.status == Status.OPTIMAL:
        figures |= {"lmp_min": bus.lmp_p[live].min(), "lmp_max": bus.lmp_p[live].max()}
    told = {"status": result.status.value, "iterations": result.iterations, "message": result.message}
    return {name: float(value) for name, value in figures.items()} | told


def _column(result: Result, name: str, base: Case) -> np.ndarray:
    table, column = name.split(".")
    values = getattr(getattr(result, table), column)
    if len(values) != _rows(base, table):
        raise CaseError(
            f"{name} cannot be kept: this scenario's table {table} has other rows than the base case's"
        )
    return values


def _rows(case: Case, table: str) -> int:
    return len(case.branch.transformers if table == "transformer" else getattr(case, table))


def _gathered(
    shared: _Shared, options: Options, labels: list[str], outcomes: Outcomes, seconds: float
) -> BatchResult:
    rows = [_row(value) for value in outcomes.values]
    blank = {name: values[0] for name, values in Scenarios(label="", status="").columns().items()}
    columns = {name: [row.get(name, default) for row in rows] for name, default in blank.items()}
    table, kept = Scenarios(**(columns | {"label": labels})), {}
    for name in shared.keep:
        missing = np.full(_rows(shared.case, name.partition(".")[0]), np.nan)
        kept[name] = Series(label=labels, values=np.stack([row.get(name, missing) for row in rows]))
    counts = Counter(table.status.tolist())
    order = Status.STOPPED, Status.FAILED, Status.INFEASIBLE, Status.OPTIMAL
    tally = ", ".join(f"{counts[status]:,} {status}" for status in reversed(order) if counts[status])
    stopped = f"Stopped by {outcomes.stopped}. " if outcomes.stopped else ""
    return BatchResult(
        status=next(status for status in order if counts[status]),
        message=f"{stopped}{counted(len(table), 'scenario')}: {tally}.",
        solve_s=seconds,
        warnings=shared.case.warnings + outcomes.warnings,
        case=shared.case,
        options=options,
        scenario=table,
        kept=kept,
        iterations=int(table.iterations.sum()),
        resumed_at=outcomes.resumed or None,
    )


def _row(value: dict[str, Any] | Failure | None) -> dict[str, Any]:
    if isinstance(value, Failure):
        return {"status": Status.FAILED.value, "message": value.message}
    return value or {"status": Status.STOPPED.value, "message": "The batch stopped before this scenario."}


def _chain_length(chain: Any, scenarios: int) -> int:
    """By default as many chains as each has links. The workers have no say, so no result depends on them."""
    if chain is None:
        return min(math.isqrt(scenarios - 1) + 1, LONGEST_CHAIN)
    if isinstance(chain, bool) or not isinstance(chain, Integral) or int(chain) < 1:
        raise OptionError(f"chain must be a whole number above 0; got {chain!r}")
    return int(chain)


def _columns(keep: Sequence[str]) -> tuple[str, ...]:
    names = list(keep) if isinstance(keep, list | tuple) else [keep]
    if unknown := [name for name in names if name not in _KEEPABLE]:
        raise OptionError(f"{unknown[0]!r} cannot be kept; the columns are {', '.join(_KEEPABLE)}")
    return tuple(dict.fromkeys(map(str, names)))


def _paths(pattern: str | os.PathLike[str] | None, labels: list[str]) -> Sequence[str | None]:
    """A label is the user's text, so it may name a file but never a folder."""
    if pattern is None:
        return [None] * len(labels)
    pattern = io.as_path(pattern, "write_each").absolute()
    if "{label}" not in pattern.name:
        raise OptionError(f"write_each needs {{label}} in the file's name; got {pattern.name!r}")
    names = [pattern.name.replace("{label}", re.sub(r"[^\w.+-]|^\.", "_", label)) for label in labels]
    if (most := Counter(map(str.casefold, names)).most_common(1)[0])[1] > 1:
        raise OptionError(f"two scenarios would be written to {most[0]}; give them labels that differ more")
    io.check_writable(pattern.with_name(names[0]))
    return [str(pattern.with_name(name)) for name in names]


def _journal(path: str | os.PathLike[str], shared: _Shared, items: list[_Item], chain: int) -> Journal:
    try:
        return Journal(path, job=["batch", chain, *shared, *(part for item in items for part in item)])
    except TypeError as error:
        raise OptionError(
            f"a scenario holds something other than numbers, texts and arrays: {error}"
        ) from None
