"""The sets on life inside a host program: batches, threads, processes and memory."""

import contextlib
import multiprocessing
import os
import signal
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np

import gridstep
from bench import measure
from bench.report import Report, short
from bench.resume import differences
from bench.settings import Settings

EIGHT = [
    *("example:demo", "pglib:118_ieee", "pglib:300_ieee", "pglib:588_sdet"),
    *("pglib:1354_pegase", "pglib:2000_goc", "pglib:2383wp_k", "pglib:2869_pegase"),
]


def batch(settings: Settings, report: Report) -> None:
    """48 hours (--count) on one thread and on two"""
    rows, hours = [], load_shape(settings.count or 48)
    for name in settings.chosen(["pglib:2869_pegase", "pglib:9241_pegase"]):
        case = settings.recipe(name)()
        gridstep.solve_batch(case, hours[:2])
        one, two = (gridstep.solve_batch(case, hours, threads=threads) for threads in (1, 2))
        cells = {"case": short(name), "status": str(one.status), "iterations": one.iterations}
        cells |= {"one_s": one.solve_s, "two_s": two.solve_s, "ratio": one.solve_s / two.solve_s}
        rows.append(report.row(**cells, same=str(same_table(one, two))))
    report.every("the same table on two threads", rows, lambda row: row["same"] == "True")
    report.every("two threads at least 1.7 times as fast as one", rows, lambda row: row["ratio"] >= 1.7)


def cluster(settings: Settings, report: Report) -> None:
    """48 hours (--count) on a local Dask cluster, one of whose two workers is killed halfway"""
    rows, hours = [], load_shape(settings.count or 48)
    for name in settings.chosen(["pglib:1354_pegase"]):
        case = settings.recipe(name)()
        serial = gridstep.solve_batch(case, hours, threads=1)
        with local_cluster() as client:
            killer = WorkerKiller(client, after=len(hours) // 2)
            spread = gridstep.solve_batch(case, hours, scheduler=client.scheduler.address, progress=killer)
        same = killer.struck and same_table(serial, spread)
        rows.append(
            report.row(case=short(name), status=str(spread.status), seconds=spread.solve_s, same=str(same))
        )
    report.every("the serial table, with a worker killed", rows, lambda row: row["same"] == "True")


def host(settings: Settings, report: Report) -> None:
    """eight cases at once on threads and in forked and spawned processes; memory over 1,000 solves"""
    cases = [settings.recipe(name)() for name in settings.chosen(EIGHT)]
    in_turn = [gridstep.solve(case) for case in cases]
    pools = {"eight threads": lambda: ThreadPoolExecutor(8)} | {
        f"{how}ed processes": lambda how=how: ProcessPoolExecutor(2, multiprocessing.get_context(how))
        for how in ("fork", "spawn")
    }
    for name, pool in pools.items():
        with pool() as executor:
            at_once = list(executor.map(gridstep.solve, cases))
        same = sum(not any(differences(*pair)) for pair in zip(at_once, in_turn, strict=True))
        report.target(
            f"{name} give the results of solving in turn", same == len(cases), f"{same} of {len(cases)}"
        )
    solves = settings.count or 1000
    early, late = measure.isolated(_memory_mb, "pglib:300_ieee", solves)
    report.target(
        "memory is flat",
        late < 1.02 * early,
        f"{early:.1f} MB after {solves // 10}, {late:.1f} after {solves}",
    )


def load_shape(hours: int) -> list[float]:
    """A daily swing between 86% and 100% of the case's load."""
    return (0.93 - 0.07 * np.cos(2 * np.pi * np.arange(hours) / 23.7)).tolist()


def same_table(first: Any, second: Any) -> bool:
    pairs = zip(first.scenario.columns().values(), second.scenario.columns().values(), strict=True)
    return all(a.tobytes() == b.tobytes() for a, b in pairs)


@contextlib.contextmanager
def local_cluster() -> Iterator[Any]:
    """A client of two worker processes, all on the loopback address and with no dashboard."""
    from distributed import Client, LocalCluster

    quiet = {"scheduler_kwargs": {"dashboard": False, "dashboard_address": "127.0.0.1:0"}, "silence_logs": 50}
    with (
        LocalCluster(
            n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None, **quiet
        ) as local,
        Client(local, set_as_default=False) as client,
    ):
        yield client


class WorkerKiller:
    """A progress callback that kills one of the cluster's workers, once."""

    def __init__(self, client: Any, after: int) -> None:
        self.victim, self.after, self.struck = min(client.run(os.getpid).values()), after, False

    def __call__(self, done: int, total: int) -> None:
        if self.after <= done < total and not self.struck:
            os.kill(self.victim, signal.SIGKILL)
            self.struck = True


def _memory_mb(name: str, solves: int) -> tuple[float, float]:
    """Resident memory after a tenth of the solves, and after all."""
    case, solver, resident = gridstep.read(name), gridstep.Solver(), []
    for number, factor in enumerate(load_shape(solves)):
        (solver if number % 2 else gridstep).solve(case.scale_loads(factor))
        resident.append(
            int(Path("/proc/self/statm").read_text().split()[1]) * os.sysconf("SC_PAGE_SIZE") / 1e6
        )
    return resident[solves // 10], resident[-1]
