"""Seeded grids of three to eight buses with a few coarse devices, and their optimum by enumeration."""

import itertools
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

import gridstep
from gridstep import Case, Control, ShuntMode


def small_grid(seed: int) -> Case:
    """A meshed grid with tight limits, two or three stepped transformers and one or two switched shunts."""
    rng = np.random.default_rng(seed)
    buses = int(rng.integers(3, 9))
    ends = [(int(rng.integers(1, bus)), bus) for bus in range(2, buses + 1)]
    ends += [tuple(np.sort(rng.choice(buses, 2, replace=False)) + 1) for _ in range(rng.integers(1, 4))]
    count, band = len(ends), rng.choice([0.03, 0.05, 0.06])
    control, span = np.zeros(count, int), rng.uniform(0.05, 0.15, count)
    stepped = rng.choice(count, rng.integers(2, 4), replace=False)
    control[stepped] = rng.choice([Control.RATIO, Control.SHIFT], len(stepped), p=[0.8, 0.2])
    middle = np.where(control == Control.SHIFT, 0.0, 1.0)
    span = np.where(control == Control.SHIFT, 60 * span, span)
    positions = np.where(control > 0, rng.integers(3, 6, count), 0)
    setting = (
        middle - span + 2 * span * rng.integers(0, np.maximum(positions, 1)) / np.maximum(positions - 1, 1)
    )
    p_mw, x_pu = rng.uniform(15, 70, buses - 1), rng.uniform(0.04, 0.2, count)
    banks = rng.choice(np.arange(2, buses + 1), 4 - len(stepped), replace=False)
    return Case(
        name=f"small grid {seed}",
        bus=gridstep.Buses(
            id=np.arange(1, buses + 1), kind=[3] + [1] * (buses - 1), vm_min_pu=1 - band, vm_max_pu=1 + band
        ),
        load=gridstep.Loads(
            bus=np.arange(2, buses + 1), p_mw=p_mw, q_mvar=p_mw * rng.uniform(0.1, 0.5, buses - 1)
        ),
        gen=gridstep.Generators(
            bus=[1, buses],
            p_max_mw=p_mw.sum() * np.array([1.3, 0.7]),
            q_min_mvar=-rng.uniform(10, 60, 2),
            q_max_mvar=p_mw.sum() * rng.uniform(0.2, 0.6, 2),
            cost=[[0, rng.uniform(10, 20), 0.01], [0, rng.uniform(25, 50), 0.02]],
        ),
        branch=gridstep.Branches(
            from_bus=[start for start, _ in ends],
            to_bus=[end for _, end in ends],
            circuit=[str(ends[:k].count(pair) + 1) for k, pair in enumerate(ends)],
            r_pu=x_pu * np.where(control > 0, 0.05, 0.25),
            x_pu=x_pu,
            rate_mva=p_mw.sum() * rng.uniform(0.35, 1.0, count),
            ratio=np.where(control == Control.RATIO, setting, 1.0),
            shift_deg=np.where(control == Control.SHIFT, setting, 0.0),
            control=control,
            setting_min=middle - span,
            setting_max=middle + span,
            positions=positions,
        ),
        switched_shunt=gridstep.SwitchedShunts(
            bus=banks,
            mode=ShuntMode.ORDERED,
            block_steps=rng.integers(1, 3, (len(banks), 1)),
            block_mvar=rng.uniform(10, 40, (len(banks), 1)),
        ),
    )


def every_setting(case: Case) -> Iterator[Case]:
    """The case at each combination of its settings. Its shunts have one block each."""
    branch, bank = case.branch, case.switched_shunt
    rows = np.flatnonzero(branch.control)
    taps = [np.linspace(branch.setting_min[k], branch.setting_max[k], branch.positions[k]) for k in rows]
    shunts = [np.arange(bank.block_steps[k, 0] + 1) * bank.block_mvar[k, 0] for k in range(len(bank))]
    for values in itertools.product(*taps, *shunts):
        setting = np.zeros(len(branch))
        setting[rows] = values[: len(rows)]
        yield case.replace(
            branch=branch.replace(
                ratio=np.where(branch.control == Control.RATIO, setting, branch.ratio),
                shift_deg=np.where(branch.control == Control.SHIFT, setting, branch.shift_deg),
            ),
            switched_shunt=bank.replace(b_mvar=np.array(values[len(rows) :])),
        )


def enumerated(
    case: Case, solve: Callable[..., Any] = gridstep.solve, **options: Any
) -> list[tuple[float, int]]:
    """The objective and the count of moves of each feasible setting, by a fixed-device solve of each."""
    found = []
    for fixed in every_setting(case):
        answer = solve(fixed, controls="fixed", **options)
        if answer.status.solved if isinstance(answer, gridstep.Result) else answer.solved:
            pairs = [(fixed.branch, case.branch, "ratio"), (fixed.branch, case.branch, "shift_deg")]
            pairs.append((fixed.switched_shunt, case.switched_shunt, "b_mvar"))
            moves = sum(
                np.count_nonzero(~np.isclose(getattr(a, name), getattr(b, name))) for a, b, name in pairs
            )
            found.append((answer.objective, int(moves)))
    return found
