"""Where `solve_s` goes, and how near the block solver comes to this machine's limits."""

import argparse
import sys
import time
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from pkgutil import resolve_name
from typing import Any
from unittest import mock

import numpy as np

import gridstep
from bench import machine
from bench.plot import plot
from bench.report import short
from gridstep.engine.inertia import factor_convex
from gridstep.engine.kkt import KKT
from gridstep.engine.linear.block import aligned
from gridstep.engine.network import Network
from gridstep.engine.run import Run, Stop
from gridstep.engine.team import Team, usable_cores
from gridstep.model.options import Options
from gridstep.studies.attempt import posed
from gridstep.studies.continuous import Opf, optimise

BLOCK_BYTES = 128
PHASES = {  # a function's time goes to its phase, less that of the listed functions that it calls
    "validation": ["studies.attempt.validate"],
    "ordering": ["engine.topology.Topology.__init__"],
    "set-up": ["engine.network.Network.__init__", "studies.continuous.opf_problem", "engine.run.Run.kkt"],
    "start": ["studies.continuous.quiet_start", "engine.newton.fitted"],
    "evaluate": ["engine.kkt.KKT.evaluate"],
    "stamp": ["engine.kkt.KKT.factor"],
    "factor": ["engine.linear.block.BlockSolver.factor"],
    "triangular solves": ["engine.linear.block.BlockSolver.solve"],
    "rest of the step": [
        "engine.newton.factor_convex",
        "engine.newton.find_direction",
        "engine.newton.take_step",
    ],
    "readout and check": ["studies.opf.result_of"],
}


class Clock:
    """Seconds and calls by phase."""

    def __init__(self) -> None:
        self.seconds: dict[str, float] = dict.fromkeys(PHASES, 0.0)
        self.calls: Counter[str] = Counter()

    @contextmanager
    def running(self) -> Iterator[None]:
        with ExitStack() as patches:
            for phase, names in PHASES.items():
                for name in names:
                    patch = mock.patch(
                        f"gridstep.{name}", self._timed(phase, resolve_name(f"gridstep.{name}"))
                    )
                    patches.enter_context(patch)
            yield

    def _timed(self, phase: str, function: Callable[..., Any]) -> Callable[..., Any]:
        def timed(*arguments: Any, **keywords: Any) -> Any:
            began, counted = time.perf_counter(), sum(self.seconds.values())
            try:
                return function(*arguments, **keywords)
            finally:
                self.seconds[phase] += time.perf_counter() - began - (sum(self.seconds.values()) - counted)
                self.calls[phase] += 1

        return timed


def phases(case: gridstep.Case, threads: int, repeats: int = 3) -> dict[str, str]:
    """The share of each phase in the fastest of some solves. A first one loads the compiled code."""
    runs = []
    for _ in range(1 + repeats):
        with (clock := Clock()).running():
            result = gridstep.solve(case, threads=threads)
        runs.append((result.solve_s, clock))
    solve_s, clock = min(runs[1:], key=lambda run: run[0])
    seconds = clock.seconds | {"other": solve_s - sum(clock.seconds.values())}
    return {
        "status": result.status,
        "`solve_s`": f"{solve_s:.4g}",
        "iterations": str(result.iterations),
        "factorisations": str(clock.calls["factor"]),
        "solves": str(clock.calls["triangular solves"]),
    } | {phase: f"{spent / solve_s:.1%}" for phase, spent in seconds.items()}


def halfway(case: gridstep.Case) -> KKT:
    """The factored system and a step at the tenth iterate, or at the last of a shorter solve."""
    case, options = posed(case, Options(max_iterations=10))
    run = Run(options, Team(1))
    with suppress(Stop):
        optimise(Opf(run, Network(case)))
    problem, point = run.latest
    kkt = run.kkt(problem)
    factor_convex(kkt, measures := kkt.evaluate(point))
    kkt.solve(measures.barrier)
    return kkt


def rates(kkt: KKT, threads: int, peak_gflops: float) -> dict[str, str]:
    """Of the factorisation and the solves, each repeated alone. Bytes are the least that they must move."""
    below = kkt.structure.topology.below.astype(float)
    blocks = (below + 1).sum()
    products = (below * (below + 1) / 2 + below).sum()  # a column's updates, and its L = A T'
    b, x = np.ones_like(kkt.step.bus), aligned(len(below), 4)
    reading = machine.reading_gb_s(threads, int(BLOCK_BYTES * blocks))
    cells = {
        "size of the factor, MB": f"{BLOCK_BYTES * blocks / 1e6:.1f}",
        "plain read of as much, GB/s": f"{reading:.1f}",
    }
    with Team(threads) as team:
        jobs = {  # the factorisation reads A and writes L; the solves read L twice
            "factor": (lambda: kkt.solver.factor(team), 128 * products, len(kkt.matrix.blocks) + blocks),
            "solves": (lambda: kkt.solver.solve(team, b, x), 2 * 32 * blocks, 2 * blocks),
        }
        for name, (job, operations, moved) in jobs.items():
            seconds = machine.fastest(job)
            gflops, gb_s = operations / seconds / 1e9, BLOCK_BYTES * moved / seconds / 1e9
            cells[f"{name}, ms"] = f"{1e3 * seconds:.3g}"
            cells[f"{name}, GFLOP/s (of the limit)"] = f"{gflops:.1f} ({gflops / peak_gflops:.0%})"
            cells[f"{name}, GB/s (of the plain read)"] = f"{gb_s:.1f} ({gb_s / reading:.0%})"
    return cells


def profile(names: list[str], threads: int) -> None:
    """Print a Markdown table, with a column for each case."""
    peak, columns = machine.arithmetic_gflops(threads), []
    for name in names:
        case = gridstep.read(name)
        columns.append(phases(case, threads) | rates(halfway(case), threads, peak))
    print(
        f"Threads: {threads}. Limits: {peak:.1f} GFLOP/s in multiply-adds of four doubles, "
        f"and {machine.reading_gb_s(threads):.1f} GB/s in a read of {machine.MEMORY_BYTES >> 20} MiB.\n"
    )
    rows = [["", *map(short, names)], ["---", *["---:"] * len(names)]]
    for row in rows + [[label, *(column[label] for column in columns)] for label in columns[0]]:
        print(f"| {' | '.join(row)} |")
    print()


def main(argv: Sequence[str] | None = None) -> int:
    parser = argparse.ArgumentParser(prog="python -m bench.profile", description=__doc__)
    job = parser.add_mutually_exclusive_group(required=True)
    job.add_argument("cases", nargs="*", default=[], metavar="CASE")
    job.add_argument(
        "--plot",
        nargs="+",
        type=Path,
        metavar="FILE",
        help="RESULTS.json... OUT.svg: draw time against buses",
    )
    parser.add_argument("--threads", type=int, nargs="+", default=[usable_cores()], metavar="N")
    args = parser.parse_args(argv)
    try:
        if args.plot:
            plot(args.plot[:-1], args.plot[-1])
        for threads in args.threads if args.cases else []:
            profile(args.cases, Options(threads=threads).threads)
    except gridstep.GridstepError as error:
        print(f"bench: error: {error}", file=sys.stderr)
        return 2
    return 0


if __name__ == "__main__":
    raise SystemExit(main())
