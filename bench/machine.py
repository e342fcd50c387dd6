"""This machine's limits of arithmetic and of memory, measured with the solver's own vectors of four."""

import time
from collections.abc import Callable

import numpy as np
from numba import njit

from gridstep.engine.linear.block import aligned
from gridstep.engine.team import Team
from gridstep.kernels.blocks import plus_scaled, spread, total, totals, zero_block
from gridstep.kernels.simd import load, splat

ROUNDS = 2_000_000
MEMORY_BYTES = 1 << 30  # several times any cache


def fastest(job: Callable[[], object], repeats: int = 7) -> float:
    """The least wall time of a job, in seconds."""
    times = []
    for _ in range(repeats):
        began = time.perf_counter()
        job()
        times.append(time.perf_counter() - began)
    return min(times)


@njit(nogil=True)
def _multiply_add(seeds: np.ndarray, rounds: int, part: int) -> float:
    """Twelve independent chains of 8 operations, enough to hide the latency on two units."""
    a, b, c, x = spread(load(seeds, 0)), spread(load(seeds, 1)), spread(load(seeds, 2)), load(seeds, 3)
    for _ in range(rounds):
        a, b, c = plus_scaled(a, a, x), plus_scaled(b, b, x), plus_scaled(c, c, x)
    return total(totals(a) + totals(b) + totals(c))


@njit(nogil=True)
def _read(data: np.ndarray, part: int) -> float:
    own, sums = data[part], zero_block()
    for i in range(0, len(own) // 4, 4):
        block = load(own, i), load(own, i + 1), load(own, i + 2), load(own, i + 3)
        sums = plus_scaled(sums, block, splat(1.0))
    return total(totals(sums))


def arithmetic_gflops(threads: int) -> float:
    seeds = np.linspace(1e-9, 2e-9, 16)
    with Team(threads) as team:
        return (
            threads * ROUNDS * 12 * 8 / fastest(lambda: team.map(_multiply_add, threads, seeds, ROUNDS)) / 1e9
        )


def reading_gb_s(threads: int, size_bytes: int = MEMORY_BYTES) -> float:
    """The rate at which an array of this size is read from end to end, again and again."""
    data = aligned(threads, max(size_bytes // (128 * threads), 1) * 16)
    data[:] = 1.0
    with Team(threads) as team:
        return data.nbytes / fastest(lambda: team.map(_read, threads, data)) / 1e9
