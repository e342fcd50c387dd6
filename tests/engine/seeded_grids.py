"""Invented grids for the engine's tests."""

import numpy as np

import gridstep as gs
from gridstep import Control, ShuntMode
from gridstep.model.case import Corrections


def every_device(seed=0):
    """Six buses with one of everything that the engine models. It has an optimum."""
    random, inf, nan = np.random.default_rng(seed), np.inf, np.nan

    def near(*values):
        return np.array(values) * random.uniform(0.9, 1.1, len(values))

    return gs.Case(
        bus=gs.Buses(
            id=[7, 3, 9, 1, 5, 4],
            kind=[3, 2, 1, 1, 2, 1],
            vm_min_pu=[0.95, 1.02, 0.92, 0.92, 0.95, 0.92],
            vm_max_pu=[1.06, 1.02, 1.08, 1.08, 1.06, inf],
        ),
        gen=gs.Generators(
            bus=[7, 3, 5, 5, 4],
            id=["cubic", "curved", "segments", "fixed", "pump"],
            p_min_mw=[0, 10, 5, 12, -20],
            p_max_mw=[inf, 120, 100, 12, 0],
            q_min_mvar=[-inf, -60, -40, -5, -20],
            q_max_mvar=[inf, 60, 40, 5, 0],
            q_per_p=[nan, nan, nan, nan, 0.3],
            pc2_mw=[0, 120, 0, 0, 0],
            qc1_min_mvar=-50,
            qc1_max_mvar=50,
            qc2_min_mvar=-10,
            qc2_max_mvar=15,
            cost=[near(50, 22, 0.03, 2e-4), near(0, 14, 0.04), [], [0, 40], [0, 30, 0.2]],
            cost_points_mw=[[], [], [0, 30, 60, 100], [], []],
            cost_points_per_h=[[], [], [100, 500, 1150, 2600], [], []],
            q_cost=[[0, 0.1, 0.01], [0, 0, 0.005], [0, 0, 0.01], [0, 0, 0.02], []],
        ),
        load=gs.Loads(
            bus=[9, 1, 4],
            p_mw=near(70, 50, 40),
            q_mvar=near(20, 15, -5),
            p_current_mw=near(10, 0, 6),
            q_current_mvar=near(4, 0, 3),
            p_admittance_mw=near(8, 12, 0),
            q_admittance_mvar=near(3, -4, 0),
        ),
        shunt=gs.Shunts(bus=[1], g_mw=2, b_mvar=9),
        switched_shunt=gs.SwitchedShunts(
            bus=[9, 4],
            b_mvar=[5, 4],
            mode=[ShuntMode.CONTINUOUS, ShuntMode.LOCKED],
            block_steps=[[2, 3], [1]],
            block_mvar=[[-5, 5], [4]],
        ),
        branch=gs.Branches(
            from_bus=[7, 9, 3, 9, 5, 4, 1, 7, 3],
            to_bus=[9, 7, 1, 1, 4, 9, 5, 3, 4],
            r_pu=random.uniform(0.01, 0.03, 9),
            x_pu=random.uniform(0.1, 0.2, 9),
            b_pu=random.uniform(0.01, 0.06, 9),
            g_from_pu=0.002,
            b_from_pu=-0.01,
            g_to_pu=0.001,
            b_to_pu=0.004,
            ratio=[1, 1.02, 0.98, 1.01, 1, 1.03, 1, 1, 0.99],
            shift_deg=[0, 1.5, 2, -1, 0, 0, 1, 0, 0],
            rate_mva=[70, 60, 55, 40, 60, 0, 45, 0, 50],
            rate_is_current=[0, 1, 0, 1, 1, 0, 0, 0, 1],
            angle_min_deg=[-20, -inf, -15, -inf, -inf, -25, -inf, -inf, -inf],
            angle_max_deg=[20, 15, inf, inf, inf, 25, inf, inf, inf],
            control=[0, 0, Control.RATIO, Control.SHIFT, 0, Control.RATIO, Control.SHIFT, 0, Control.RATIO],
            setting_min=[nan, nan, 0.9, -10, nan, 0.9, -10, nan, 0.9],
            setting_max=[nan, nan, 1.1, 10, nan, 1.1, 10, nan, 1.1],
            correction=[-1, 0, 0, 1, -1, 1, 0, -1, -1],  # each kind of table with each kind of setting
        ),
        correction=Corrections(
            by_shift=[False, True],
            at=[[0.7, 0.8, 1.2], [-30, 30]],
            factor_real=[[1.5, 1.2, 0.85], [0.8, 1.3]],
            factor_imag=[[0, 0.05, -0.03], [0, 0]],
        ),
        dc_line=gs.DcLines(
            from_bus=[7, 1],
            to_bus=[4, 3],
            p_min_mw=[0, -15],
            p_max_mw=[25, 15],
            q_from_min_mvar=-5,
            q_from_max_mvar=[5, -5],
            q_to_max_mvar=8,
            loss_mw=[0.5, 0],
            loss_fraction=[0.03, 0],
            cost=[[0, 0.5, 0.02], [0, 0, 0.03]],
        ),
    )


def lattice_edges(side):
    node = np.arange(side * side).reshape(side, side)
    pairs = [(node[:, :-1], node[:, 1:]), (node[:-1], node[1:])]
    return np.concatenate([np.column_stack([a.ravel(), b.ravel()]) for a, b in pairs])


def lattice(side, seed=0):
    """A square mesh with a unit at every seventh bus, ratings, and some adjustable taps."""
    random, ends, ids = np.random.default_rng(seed), lattice_edges(side) + 1, np.arange(1, side * side + 1)
    units, lines = ids[::7], len(ends)
    cost = np.column_stack(
        [0 * units, random.uniform(10, 30, len(units)), random.uniform(0.02, 0.1, len(units))]
    )
    return gs.Case(
        bus=gs.Buses(id=ids, kind=np.where(ids == 1, 3, 1), vm_min_pu=0.94, vm_max_pu=1.06),
        gen=gs.Generators(bus=units, p_max_mw=150, q_min_mvar=-50, q_max_mvar=60, cost=cost),
        load=gs.Loads(bus=ids, p_mw=random.uniform(4, 14, len(ids)), q_mvar=random.uniform(0, 4, len(ids))),
        branch=gs.Branches(
            from_bus=ends[:, 0],
            to_bus=ends[:, 1],
            r_pu=random.uniform(0.005, 0.02, lines),
            x_pu=random.uniform(0.04, 0.12, lines),
            b_pu=0.01,
            rate_mva=38,
            control=np.where(np.arange(lines) % 97 == 5, Control.RATIO, Control.NONE),
            setting_min=0.95,
            setting_max=1.05,
        ),
    )
