"""The sets that measure time and memory."""

import os
import statistics
import subprocess
import sys
import tempfile
import time
from functools import partial
from typing import Any

import numpy as np

from bench import measure, published, variants
from bench.report import Report, short
from bench.settings import Settings
from gridstep.engine.network import Network
from gridstep.engine.topology import Topology

LARGEST = "pglib:78484_epigrids"
CORE = [
    *("pglib:14_ieee", "pglib:300_ieee", "pglib:1354_pegase", "pglib:2869_pegase", "pglib:6515_rte"),
    *("pglib:9241_pegase", "pglib:10000_goc", "pglib:13659_pegase", "pglib:30000_goc"),
    *("matpower:case_ACTIVSg70k", LARGEST),
]
LARGE = [
    *("pglib:9241_pegase", "pglib:10000_goc", "pglib:13659_pegase", "pglib:19402_goc"),
    *("matpower:case_ACTIVSg25k", "pglib:30000_goc", "matpower:case_ACTIVSg70k", LARGEST),
]
Rows = list[dict[str, Any]]


def core(settings: Settings, report: Report) -> None:
    """published optima from 14 to 78,484 buses; every linear solver and method on three of them"""
    rows = _beside_ipopt(CORE, settings, report)
    _speed_target([row for row in rows if row["buses"] >= 9000], report, mean=15)
    _memory_target(rows, report, 2000)
    ways = [{"linear_solver": solver} for solver in ("block", "cholmod", "superlu")] + [{"method": "imb"}]
    rows = []
    for name in settings.chosen(["pglib:118_ieee", "pglib:2869_pegase", "pglib:6515_rte"]):
        runs = [measure.ours(settings.recipe(name), **settings.options | way) for way in ways]
        for way, run in zip(ways, runs, strict=True):
            rows.append(report.row(**cells(f"{short(name)} {''.join(way.values())}", run, runs[0].objective)))
    report.every("the same optimum by each linear solver and by IMB", rows, lambda row: matches(row, 1e-5))


def large(settings: Settings, report: Report) -> None:
    """speed beside IPOPT on eight grids of 9,241 to 78,484 buses"""
    rows = _beside_ipopt(LARGE, settings, report)
    _speed_target(rows, report, mean=40, least=20)
    _memory_target(rows, report, 1000)


def small(settings: Settings, report: Report) -> None:
    """speed beside IPOPT on PGLib's typical cases of 100 to 3,000 buses"""
    _speed_target(_beside_ipopt(published.typical(100, 3000), settings, report), report, mean=15)


def tiled(settings: Settings, report: Report) -> None:
    """time and memory per iteration on tied copies of ACTIVSg70k (--count copies; 12 make 840,000 buses)"""
    for name in settings.chosen(["matpower:case_ACTIVSg70k"]):
        most, rows = settings.count or 12, []
        for copies in sorted({1, max(most // 3, 1), most}):
            run = measure.ours(partial(variants.tiled, name, copies), **settings.options)
            expected = copies * rows[0]["objective"] if rows else run.objective
            per_iteration = run.solve_s / max(run.iterations, 1)
            row = cells(f"{short(name)} x{copies}", run, expected)
            factor_mb = measure.isolated(_factor_mb, partial(variants.tiled, name, copies))
            rows.append(report.row(**row, iteration_s=per_iteration, factor_mb=factor_mb))
        report.every("optimal, at the single grid's cost times the copies", rows, matches)
        for column, what in ("iteration_s", "time per iteration"), ("peak_mb", "peak memory"):
            growth, factor = (rows[-1][each] / rows[0][each] for each in (column, "factor_mb"))
            measured = f"{growth:.1f} times for {factor:.1f}"
            report.target(f"{what} grows no faster than the factor", growth <= factor, measured)


def _factor_mb(recipe: measure.Recipe) -> float:
    network = Network(recipe())
    topology = Topology(len(network.live), network.ends)
    return float((topology.below + 1).sum()) * 128 / 1e6  # blocks of 16 doubles


def startup(settings: Settings, report: Report) -> None:
    """the whole command on the example, with an empty cache of compiled code and then a warm one"""
    command = [sys.executable, "-m", "gridstep", "solve", measure.WARM_UP]
    rows = []
    with tempfile.TemporaryDirectory() as cache:
        for label in ["cold"] + ["warm"] * (settings.count or 5):
            began = time.perf_counter()
            done = subprocess.run(command, env=os.environ | {"NUMBA_CACHE_DIR": cache}, capture_output=True)
            seconds, said = time.perf_counter() - began, b"compiling" in done.stderr
            rows.append(
                report.row(case=label, exit_code=done.returncode, seconds=seconds, says_compiling=said)
            )
    cold, warm = rows[0]["seconds"], statistics.median(row["seconds"] for row in rows[1:])
    report.every("solved", rows, lambda row: row["exit_code"] == 0)
    report.every(
        "only the first run says that it compiles",
        rows,
        lambda row: row["says_compiling"] == (row is rows[0]),
    )
    report.target("the first run takes under 40 s", cold < 40, f"{cold:.1f} s")
    report.target("a warm run takes under 1.5 s", warm < 1.5, f"median {warm:.2f} s")


def cells(label: str, run: measure.Run, expected: float | None) -> dict[str, Any]:
    """The columns of one solve. `excess` is its objective over the expected one, less 1."""
    return {
        "case": label,
        "buses": run.buses,
        "status": run.status,
        "objective": run.objective,
        "excess": (run.objective - expected) / abs(expected) if expected else np.nan,
        "violation_pu": run.violation_pu,
        "iterations": run.iterations,
        "seconds": run.solve_s,
        "peak_mb": run.peak_mb,
        "note": "" if run.optimal else run.message,
    }


def matches(row: dict[str, Any], tolerance: float = 1e-4) -> bool:
    return row["status"] == "optimal" and abs(row["excess"]) <= tolerance


def _beside_ipopt(names: list[str], settings: Settings, report: Report) -> Rows:
    """A row per case and thread count. The expected objective is the published one, or else IPOPT's."""
    rows = []
    for name in settings.chosen(names):
        recipe, reference = settings.recipe(name), settings.reference(name)
        peer = measure.ipopt(recipe) if settings.peer else None
        expected = reference.objective if reference else peer.objective if peer and peer.solved else None
        for threads in settings.threads or [None]:
            run = measure.ours(recipe, **settings.options | {"threads": threads})
            row = cells(short(name), run, expected) | {"threads": threads or "all"}
            if peer:
                row |= {
                    "ipopt": ("lifted" if peer.lifted else "compact") if peer.solved else peer.status,
                    "ipopt_objective": peer.objective,
                    "ipopt_iterations": peer.iterations,
                    "ipopt_s": peer.solve_s,
                    "ipopt_mb": peer.peak_mb,
                    "ratio": peer.solve_s / run.solve_s if peer.solved and run.optimal else np.nan,
                }
            rows.append(report.row(**row))
    report.every(
        "optimal, with violations under 1e-6 pu",
        rows,
        lambda row: row["status"] == "optimal" and row["violation_pu"] < 1e-6,
    )
    compared = [row for row in rows if np.isfinite(row["excess"])]
    report.every("within 1e-4 of the published objective, or else of IPOPT's", compared, matches)
    return rows


def _speed_target(rows: Rows, report: Report, mean: float, least: float = 0) -> None:
    """A case that either side did not solve has no ratio, and the target is then not met."""
    claim = (
        f"IPOPT's time over ours has a geometric mean of {mean} or more"
        + f", and is nowhere under {least}" * bool(least)
    )
    for threads in dict.fromkeys(row["threads"] for row in rows if "ratio" in row):
        every = np.array([row["ratio"] for row in rows if row["threads"] == threads])
        ratios = every[np.isfinite(every)]
        found, worst = (statistics.geometric_mean(ratios), ratios.min()) if len(ratios) else (np.nan, np.nan)
        measured = (
            f"{found:.1f}, least {worst:.1f}, on {len(ratios)} of {len(every)} cases (threads: {threads})"
        )
        report.target(claim, len(ratios) == len(every) and found >= mean and worst >= least, measured)


def _memory_target(rows: Rows, report: Report, most_mb: float) -> None:
    if peaks := [row["peak_mb"] for row in rows if row["case"] == short(LARGEST)]:
        report.target(
            f"{short(LARGEST)} peaks under {most_mb} MB", np.max(peaks) < most_mb, f"{np.max(peaks):.0f} MB"
        )
