"""Invented grids that are small enough for closed forms and for enumeration."""

import numpy as np

from gridstep import Branches, Buses, Case, Generators, Loads


def two_bus(p_mw=350.0, q_mvar=-350.0, r=0.04, x=0.2, v_source=(0.95, 1.05), v_load=(0.95, 1.05)):
    """With the defaults, the load bus is within its limits on a part of each half of the nose curve."""
    low, high = np.transpose([v_source, v_load])
    return Case(
        bus=Buses(id=[1, 2], kind=[3, 1], vm_min_pu=low, vm_max_pu=high),
        gen=Generators(bus=[1], cost=[[0, 2]]),
        load=Loads(bus=[2], p_mw=p_mw, q_mvar=q_mvar),
        branch=Branches(from_bus=[1], to_bus=2, r_pu=r, x_pu=x),
    )


def source_voltage(v_load, p_mw=350.0, q_mvar=-350.0, r=0.04, x=0.2):
    """The voltage that `two_bus` needs at bus 1, and its cost, where bus 2 has the real voltage v_load."""
    current = (p_mw - 1j * q_mvar) / 100 / v_load
    return v_load + (r + 1j * x) * current, 2 * (p_mw + 100 * r * abs(current) ** 2)


def feeder():
    """Three buses in a line, with a cheap unit at the far end."""
    return Case(
        bus=Buses(id=[10, 20, 30], kind=[3, 1, 2], vm_min_pu=0.95, vm_max_pu=1.05),
        gen=Generators(
            bus=[10, 30],
            p_max_mw=[300, 120],
            q_min_mvar=-20,
            q_max_mvar=60,
            cost=[[5, 30, 0.02], [0, 12, 0.05]],
        ),
        load=Loads(bus=[20, 30], p_mw=[140, 10], q_mvar=[40, 0]),
        branch=Branches(from_bus=[10, 30], to_bus=20, r_pu=[0.02, 0.03], x_pu=[0.1, 0.12], b_pu=0.04),
    )


def meshed(seed, buses=4):
    """A random ring with a chord, a transformer, a second source, and a bus that takes no current."""
    random, ids = np.random.default_rng(seed), np.arange(1, buses + 1)
    lines = buses + 1
    return Case(
        bus=Buses(id=ids, kind=[3, 2, *[1] * (buses - 2)]),
        gen=Generators(bus=[1, 2], p_mw=random.uniform(10, 60), vm_set_pu=random.uniform(0.97, 1.05, 2)),
        load=Loads(
            bus=ids[2:-1], p_mw=random.uniform(5, 60, buses - 3), q_mvar=random.uniform(-10, 20, buses - 3)
        ),
        branch=Branches(
            from_bus=[*ids, 1],
            to_bus=[*np.roll(ids, -1), 3],
            r_pu=random.uniform(0, 0.05, lines),
            x_pu=random.uniform(0.08, 0.4, lines),
            b_pu=random.uniform(0, 0.2, lines),
            ratio=[*[1] * buses, 1.03],
            shift_deg=[*[0] * buses, 4],
        ),
    )


def changed(case, table, **columns):
    return case.replace(**{table: getattr(case, table).replace(**columns)})
