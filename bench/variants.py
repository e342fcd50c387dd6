"""Seeded changes to a case, so that no figure depends on one file's row order or exact loads."""

import numpy as np

import gridstep
from gridstep import BusKind, Case

TABLES = ("bus", "gen", "branch", "load", "shunt", "switched_shunt", "dc_line")
LOAD_NOISE = 0.01  # the standard deviation of each load's factor in a disturbed case


def shuffled(case: Case, random: np.random.Generator) -> Case:
    tables = {name: getattr(case, name) for name in TABLES}
    return case.replace(
        **{name: table.take(random.permutation(len(table))) for name, table in tables.items()}
    )


def loads_scaled(case: Case, factor: float | np.ndarray) -> Case:
    powers = {name: values * factor for name, values in case.load.columns().items() if values.dtype == float}
    return case.replace(load=case.load.replace(**powers))


def disturbed(name: str, seed: int | None) -> Case:
    """The named case with its rows shuffled and noise on its loads; as it is if there is no seed."""
    case = gridstep.read(name)
    if seed is None:
        return case
    random = np.random.default_rng(seed)
    return shuffled(loads_scaled(case, random.normal(1, LOAD_NOISE, len(case.load))), random)


def stressed(name: str, seed: int) -> Case:
    """Rows shuffled, load at 50% to 130% with noise; at even odds each, cut ratings, outages, new costs."""
    case, random = gridstep.read(name), np.random.default_rng(seed)
    case = loads_scaled(case, random.uniform(0.5, 1.3) * random.normal(1, 0.05, len(case.load)))
    branch, gen, size = case.branch, case.gen, len(case.branch)
    if random.random() < 0.5:
        cut = np.where(random.random(size) < 0.05, random.uniform(0.6, 1.0, size), 1.0)
        branch = branch.replace(rate_mva=branch.rate_mva * cut)
    if random.random() < 0.5:
        out = np.isin(np.arange(size), random.choice(size, random.integers(1, 6)))
        branch = branch.replace(in_service=branch.in_service & ~out)
    if random.random() < 0.5:
        factor = random.uniform(0.5, 2.0, (len(gen), 1))
        gen = gen.replace(cost=gen.cost * factor, cost_points_per_h=gen.cost_points_per_h * factor)
    return shuffled(case.replace(branch=branch, gen=gen), random)


def radial_feeder(case: Case) -> tuple[int, int]:
    """The rows of a branch and of the one load at its far end, where nothing else is connected.

    Of the feeders with at most the median voltage drop at their rating, it takes the one of least
    rating: there the rating binds before a voltage limit, or the grid behind it, does.
    """
    branch, on = case.branch, case.energised("branch")
    ends = case.bus_rows([branch.from_bus, branch.to_bus])
    attached = np.concatenate(
        [ends[:, on].ravel(), case.bus_rows(case.gen.bus), case.bus_rows(case.shunt.bus)]
    )
    loads = np.bincount(case.bus_rows(case.load.bus), minlength=len(case.bus))
    is_leaf = (np.bincount(attached, minlength=len(case.bus)) == 1) & (loads == 1)
    feeders = np.flatnonzero(on & (branch.rate_mva > 0) & is_leaf[ends].any(axis=0))
    if not len(feeders):
        raise gridstep.CaseError(f"{case.name} has no radial load on a rated feeder")
    drop = (np.hypot(branch.r_pu, branch.x_pu) * branch.rate_mva)[feeders]
    feeders = feeders[drop <= np.median(drop)]
    feeder = feeders[branch.rate_mva[feeders].argmin()]
    (leaf,) = ends[:, feeder][is_leaf[ends[:, feeder]]]
    return int(feeder), int(np.flatnonzero(case.load.bus == case.bus.id[leaf])[0])


def with_load(case: Case, row: int, p_mw: float) -> Case:
    """The case with one load set to this active power, and to no reactive power."""
    others = np.arange(len(case.load)) != row
    return case.replace(
        load=case.load.replace(p_mw=np.where(others, case.load.p_mw, p_mw), q_mvar=case.load.q_mvar * others)
    )


def tiled(name: str, copies: int, ties: int = 4) -> Case:
    """Copies of a grid in a chain, each tied to the next at the same few buses of its highest voltage.

    The single grid's optimum, repeated, leaves the ties idle. So `copies` times its cost is an optimum here.
    """
    case = gridstep.read(name)
    stride = int(case.bus.id.max()) + 1
    tables = {}
    for table_name in TABLES:
        table = getattr(case, table_name)
        copy = np.repeat(np.arange(copies), len(table))
        table = table.take(np.tile(np.arange(len(table)), copies))
        names = (
            ["id"]
            if table_name == "bus"
            else [end for end in ("bus", "from_bus", "to_bus") if hasattr(table, end)]
        )
        changes = {column: getattr(table, column) + stride * copy for column in names}
        if table_name == "bus":
            changes["kind"] = np.where(copy > 0, np.minimum(table.kind, BusKind.GENERATOR), table.kind)
        if table_name == "gen":
            changes["regulated_bus"] = table.regulated_bus + stride * copy * (table.regulated_bus != 0)
        tables[table_name] = table.replace(**changes)

    kv = np.where(case.bus.in_service, case.bus.base_kv, -1)
    backbone = case.bus.id[kv == kv.max()]
    tied = backbone[np.linspace(0, len(backbone) - 1, ties).astype(int)]
    near = (tied + stride * np.arange(copies - 1)[:, None]).ravel()
    links = gridstep.Branches(from_bus=near, to_bus=near + stride, circuit="T", r_pu=0.001, x_pu=0.02)
    tables["branch"] = tables["branch"].extend(links)
    return case.replace(name=f"{case.name} x {copies}", **tables)
