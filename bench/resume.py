"""The sets on checkpoints: that a killed run resumes exactly, and what keeping it costs."""

import multiprocessing
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

import gridstep
from bench import measure
from bench.report import Report, short
from bench.settings import Settings
from bench.speed import LARGEST

LEAD_IN = 6  # iterations that write a checkpoint each, before the one that is killed


class Moment(NamedTuple):
    """After which iteration a run is killed: as it writes its file, or else this much later."""

    iteration: int
    delay_s: float | None


def kills(settings: Settings, report: Report) -> None:
    """SIGKILL at 50 seeded moments (--count), over every stage and inside writes; then `gridstep resume`"""
    random, rows = np.random.default_rng(settings.disturb or 0), []
    for name in settings.chosen(["example:demo"]):
        ways = [{"method": method, "threads": 1} for method in ("auto", "imb")]
        unbroken = [gridstep.solve(name, **way) for way in ways]
        stages = [
            (k, stage) for k, result in enumerate(unbroken) for stage in dict.fromkeys(result.history.stage)
        ]
        for trial in range(settings.count or 50):
            k, stage = stages[trial % len(stages)]
            iteration = int(random.choice(np.flatnonzero(unbroken[k].history.stage == stage))) + 1
            moment = Moment(iteration, None if random.random() < 0.5 else random.uniform(0, 0.05))
            with tempfile.TemporaryDirectory() as folder:
                path = Path(folder) / "run.h5"
                killed, torn = kill(name, ways[k], path, moment), any(Path(folder).glob(".*.tmp"))
                resumed = _resumed_by_command(path)
            cells = {"case": f"{short(name)} {ways[k]['method']} {stage}", "iteration": iteration}
            cells |= {"killed": str(killed), "in_write": str(torn), "resumed_at": resumed.resumed_at}
            rows.append(
                report.row(**cells, differs=", ".join(differences(resumed, unbroken[k])) or "nothing")
            )
    report.every(
        "the same objective, settings and iterations as unbroken",
        rows,
        lambda row: row["differs"] == "nothing",
    )
    killed, torn = (sum(row[name] == "True" for row in rows) for name in ("killed", "in_write"))
    report.target(
        "each was killed, some inside a write", killed == len(rows) and torn > 0, f"{killed}, {torn} inside"
    )


def checkpoints(settings: Settings, report: Report) -> None:
    """what default checkpointing adds to a solve of 78,484 buses (median of 3 pairs, or --count)"""
    rows = []
    for name in settings.chosen([LARGEST]):
        pairs = [
            [
                measure.isolated(_timed, settings.recipe(name), settings.options, kept)
                for kept in (False, True)
            ]
            for _ in range(settings.count or 3)
        ]
        plain, kept = map(statistics.median, zip(*pairs, strict=True))
        rows.append(
            report.row(case=short(name), seconds=plain, kept_s=kept, added_percent=100 * (kept / plain - 1))
        )
    report.every("checkpointing adds under 5%", rows, lambda row: row["added_percent"] < 5)


def kill(case: Any, options: dict[str, Any], path: Path, moment: Moment) -> bool:
    """Run a solve in a forked process and send it SIGKILL. False if it ended before that."""
    context = multiprocessing.get_context("fork")
    reached = context.Event()
    child = context.Process(target=_run_until_killed, args=(case, options, path, moment.iteration, reached))
    child.start()
    try:
        while not reached.wait(0.05) and child.is_alive():
            pass
        if moment.delay_s is None:
            while child.is_alive() and not any(path.parent.glob(".*.tmp")):
                pass
        else:
            time.sleep(moment.delay_s)
    finally:
        child.kill()
        child.join()
    return child.exitcode == -9


def differences(result: gridstep.Result, unbroken: gridstep.Result) -> Iterator[str]:
    """What of a result is not bit for bit the other's."""
    for name in "status", "objective", "iterations", "relaxed_objective":
        if getattr(result, name) != getattr(unbroken, name):
            yield name
    for table in "bus", "gen", "transformer", "switched_shunt", "moves", "history":
        for name, values in getattr(unbroken, table).columns().items():
            if getattr(getattr(result, table), name).tolist() != values.tolist():
                yield f"{table}.{name}"


def _run_until_killed(case: Any, options: dict[str, Any], path: Path, iteration: int, reached: Any) -> None:
    def tell(step: Any) -> None:
        if step.iteration == iteration:
            reached.set()

    if iteration <= LEAD_IN:
        gridstep.solve(case, checkpoint=path, checkpoint_every=0, progress=tell, **options)
    else:  # the writes would take a hundred times as long as the iterations that lead up to the moment
        gridstep.solve(
            case, checkpoint=path, progress=lambda step: step.iteration == iteration - LEAD_IN, **options
        )
        gridstep.resume(path, checkpoint_every=0, progress=tell)


def _resumed_by_command(path: Path) -> gridstep.Result:
    out = path.with_suffix(".json")
    command = ["resume", str(path), "--checkpoint-every", "30", "--quiet", "--out", str(out)]
    subprocess.run([sys.executable, "-m", "gridstep", *command], check=False)
    return gridstep.read_result(out)


def _timed(recipe: measure.Recipe, options: dict[str, Any], kept: bool) -> float:
    """With the import of HDF5, and after a solve of the same case has loaded all else."""
    case = recipe()
    gridstep.solve(case, **options, max_iterations=3)
    with tempfile.TemporaryDirectory() as folder:
        started = time.perf_counter()
        result = gridstep.solve(case, checkpoint=Path(folder) / "run.h5" if kept else None, **options)
        return time.perf_counter() - started if result.status.solved else float("nan")
