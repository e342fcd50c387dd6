"""What the tests of the MATPOWER and result formats share."""

import dataclasses
import random
from pathlib import Path

import numpy as np

from gridstep.model.table import Table

DATA = Path(__file__).parent / "data"
FOUR_BUS = DATA / "four_bus.m"
TEXT = FOUR_BUS.read_text("utf-8")


def assert_same(found, expected, skip=("source", "name", "case")):
    """Two cases, results or tables hold exactly the same values."""
    for field in dataclasses.fields(expected):
        ours, theirs = getattr(found, field.name), getattr(expected, field.name)
        if isinstance(theirs, Table):
            assert_same(ours, theirs, skip=())
        elif field.name not in skip:
            np.testing.assert_equal(ours, theirs, err_msg=f"{type(expected).__name__}.{field.name}")


def mutants(data, pieces, count, seed=0):
    """Copies of a file with a few bytes changed, dropped, repeated or replaced by one of `pieces`."""
    rng = random.Random(seed)
    for _ in range(count):
        mutant = bytearray(data)
        for _ in range(rng.randint(1, 3)):
            start = rng.randint(0, len(mutant))
            end = start + rng.choice([0, 1, 1, 2, 8, 60])
            same_length = rng.randbytes(1) + mutant[start + 1 : end]
            mutant[start:end] = rng.choice([b"", same_length, 2 * mutant[start:end], rng.choice(pieces)])
        yield bytes(mutant[: rng.randint(0, len(mutant))] if rng.random() < 0.05 else mutant)
