"""The vector functions against NumPy, compiled and as Python; and a whole solve with the JIT off."""

import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from numba import njit
from numba.core.errors import TypingError
from numpy.testing import assert_allclose

import gridstep
from gridstep.kernels.blocks import (
    largest,
    load_block,
    maximum,
    minimum,
    plus_product,
    store_block,
    times,
    total,
)
from gridstep.kernels.simd import absolute, if_above, lane, load, splat, store, vector
from tests.engine.seeded_grids import every_device


def lanewise(given, out):
    a, b = load(given, 0), load(given, 1)
    store(out, 0, (a + b) * a - b / splat(4.0))
    store(out, 1, absolute(a))
    store(out, 2, if_above(a, b, splat(1.0), splat(2.0)))
    store(out, 3, vector(lane(a, 3), lane(a, 2), lane(a, 1), lane(a, 0)))


def blockwise(blocks, out):
    store_block(out, 0, plus_product(load_block(blocks, 0), load_block(blocks, 1), blocks, 2))
    a, b = load(blocks, 0), load(blocks, 1)
    store(out, 4, times(load_block(blocks, 1), a))
    store(out, 5, vector(total(a), largest(a), total(maximum(a, b)), total(minimum(a, b))))


@pytest.mark.parametrize("function", [lanewise, njit(lanewise)], ids=["python", "compiled"])
@pytest.mark.parametrize("a", [[1.5, -2, 3, -0.0], [np.nan, np.inf, -np.inf, 4]])
def test_lanewise_functions_on_an_unaligned_array(function, a):
    given, out = np.zeros(9)[1:].reshape(2, 4), np.zeros((4, 4))
    given[:] = a, [2, -3, 3, 5]
    function(given, out)
    a, b = given
    assert_allclose(out, [(a + b) * a - b / 4, np.abs(a), np.where(a > b, 1, 2), a[::-1]], rtol=1e-15)


def test_blocks_are_stored_by_columns():
    blocks, out = np.random.default_rng(0).normal(size=(3, 4, 4)), np.zeros((6, 4))
    njit(blockwise)(blocks, out)
    (c, a, b), (x, y) = blocks.transpose(0, 2, 1), blocks[0, :2]
    assert_allclose(out[:4].T, c + a @ b.T)
    assert_allclose(out[4:], [a @ x, [x.sum(), x.max(), np.maximum(x, y).sum(), np.minimum(x, y).sum()]])


@pytest.mark.skipif(os.environ.get("NUMBA_DISABLE_JIT") == "1", reason="needs the compiler")
@pytest.mark.parametrize("array", [np.zeros((4, 8))[:, ::2], np.zeros((4, 4), np.float32)])
def test_an_array_that_is_not_contiguous_doubles_does_not_compile(array):
    with pytest.raises(TypingError):
        njit(lanewise)(array, np.zeros((4, 4)))


SOLVE = """
import gridstep
from tests.engine.seeded_grids import every_device
result = gridstep.solve(every_device(), soft_flow_price=1e3, max_iterations=20)
print(result.status, result.objective)
"""


def test_the_kernels_solve_as_python_where_every_index_is_checked():
    environment, root = os.environ | {"NUMBA_DISABLE_JIT": "1"}, Path(__file__).parents[2]
    run = subprocess.run(
        [sys.executable, "-c", SOLVE], env=environment, cwd=root, capture_output=True, text=True
    )
    assert run.returncode == 0, run.stderr
    status, objective = run.stdout.split()
    assert status == "optimal"
    assert float(objective) == pytest.approx(gridstep.solve(every_device()).objective, rel=2e-6)
