"""Small RAW files, written out field by field for each version, and a power balance in plain NumPy."""

import numpy as np

import gridstep
from gridstep.model.options import Options
from gridstep.model.result import (
    BranchResults,
    BusResults,
    GenResults,
    Result,
    Status,
    SwitchedShuntResults,
    TransformerResults,
)
from gridstep.model.steps import nearest_position, nearest_steps

VERSIONS = range(29, 36)
BUSES = ["1,'ONE',230,3", "2,'TWO',230,1", "3,'THREE',115,1", "4,'FOUR',13.8,1"]
GO2_TITLE = "GRID OPTIMIZATION COMPETITION CHALLENGE 2"


def raw(version=33, header=None, title="", **records):
    """A file with these records, each section given as a list of lines."""
    records = {"bus": BUSES, "gen": ["1,'1',50"], "branch": ["1,2,'1',0.01,0.1"]} | records
    order = (
        "bus load shunt gen branch transformer area dc vsc table mtdc msl zone transfer owner facts switched"
    )
    if version <= 30:
        order = (
            "bus load gen branch transformer area dc vsc switched table mtdc msl zone transfer owner facts"
        )
    if version >= 34:
        order = "system " + order.replace("branch", "branch switch")
    lines = [f"0, 100.0, {version}, 0, 0, 60.0" if header is None else header, title, ""]
    for name in [*order.split(), *(["gne", "machine"] if version >= 33 else [])]:
        lines += [*records.get(name, []), f"0 / end of {name}"]
    return "\n".join([*lines, "Q", ""])


def transformer(first="2,3,0,'1'", z="0.0,0.1", winding="1.0", second="1.0"):
    return [first, z, winding, second]


def everything(version, header=None, title=""):
    """One solvable grid with every kind of AC equipment, the same in each version."""
    old, more_rates = version <= 30, ",7,7,7,7,7,7,7,7,7" if version >= 34 else ""
    name, node = "'a, b/c'," if version >= 34 else "", "0," if version == 35 else ""

    def bus(number, kv, kind, vm, va, shunt="0,0"):
        if old:
            return f"{number},'B {number}',{kv},{kind},{shunt},2,3,{vm},{va},1"
        return f"{number},'B {number}',{kv},{kind},2,3,1,{vm},{va}" + (
            ",1.1,0.9,1.1,0.9" if version >= 33 else ""
        )

    def gen(key, p, vs, regulated, status):
        return f"{key},{p},5.0,90,-80,{vs},{regulated},{node}120,0,0.2,0,0,1,{status},100,200,10,{node}1,1.0"

    def line(key, x, status):
        return f"{key},0.01,{x},0.04,{name}250,260,270{more_rates},0.001,0.002,0.003,0.004,{status}"

    def winding(windv, angle, code, high, low, positions, table):
        control = f"{code},3,{node}{high},{low},1.04,0.98,{positions}"
        return f"{windv},0,{angle},150,160,170{more_rates},{control},{table},0,0"

    switched = {
        29: "3,1,1.05,0.95,0,' ',10.0,2,-5.0,3,10.0",
        30: "3,1,1.05,0.95,0,100,' ',10.0,2,-5.0,3,10.0",
        32: "3,1,0,1,1.05,0.95,0,100,' ',10.0,2,-5.0,3,10.0",
        35: "3,'1',1,0,1,1.05,0.95,0,0,100,' ',10.0,1,2,-5.0,1,3,10.0",
    }
    return raw(
        version,
        header,
        title,
        system=["GENERAL, THRSHZ=0.0001", 'RATING, 1, "RATE1 ", "RATING SET 1"'],
        bus=[
            bus(1, 230, 3, 1.03, 0),
            bus(2, 230, 2, 1.02, -2),
            bus(3, 115, 1, 1.0, -4, "1.5,12.0"),
            bus(4, 13.8, 1, 0.99, -5),
            bus(7, 115, 1, 0.98, -6),
            bus(9, 115, 4, 1.0, 0),
        ],
        load=[
            "3,'1 ',1,1,1,60,20,6,2,4,-3,1",
            "4,'A',1,1,1,20,5,0,0,0,0,1",
            "7,'1',1,1,1,30,8",
            "7,'2',0,1,1,99,9",
        ],
        shunt=["3,'1',1,1.5,12.0"],
        gen=[gen("1,'1'", 70, 1.03, 0, 1), gen("2,'G1'", 50, 1.02, 2, 1), gen("2,'G2'", 40, 1.01, 3, 0)],
        branch=[line("1,-2,'1'", 0.08, 1), line("3,7,'1'", 0.06, 1), line("1,2,'2'", 0.09, 0)],
        transformer=[
            *transformer(
                "2,3,0,'1',1,1,1,0.001,-0.004,2,'LTC',1,1,1.0",
                "0.002,0.05,100",
                winding(1.025, 0, 1, 1.1, 0.9, 17, 1),
                "1.01,0",
            ),
            *transformer("1,7,0,'PS'", "0.002,0.15,100", winding(1.0, 2.0, 3, 10, -10, 21, 0), "1.0,0"),
            "1,3,4,'T',1,1,1,0,0,2,'THREE',1,1,1.0",
            "0.003,0.12,100,0.004,0.2,100,0.005,0.24,100,1.01,-3",
            *(winding(windv, 0, 0, 1.1, 0.9, 33, 0) for windv in (1.0, 0.99, 0.98)),
        ],
        area=["2,1,0,10,'AREA'"],
        table=["1,0.9,1.1,0,1.1,0.9,0,0,0,0" if version >= 34 else "1,0.9,1.1,1.1,0.9"],
        zone=["3,'ZONE'"],
        switched=[switched[max(first for first in switched if first <= version)]],
    )


def read(folder, text, costs=None, name="grid.raw"):
    (folder / name).write_bytes(text if isinstance(text, bytes) else text.encode())
    if costs is not None:
        path = folder / ("costs.json" if costs.lstrip().startswith(("{", "[")) else "costs.csv")
        path.write_bytes(costs.encode())
    return gridstep.read(folder / name, costs=None if costs is None else path)


def assert_same(first, second, rtol=0.0, skip=()):
    for table in ("bus", "load", "shunt", "gen", "branch", "switched_shunt", "correction"):
        for name, values in getattr(first, table).columns().items():
            other = getattr(getattr(second, table), name)
            if name in skip:
                continue
            if values.dtype.kind == "f":
                np.testing.assert_allclose(values, other, rtol=rtol, atol=rtol, err_msg=f"{table}.{name}")
            else:
                np.testing.assert_array_equal(values, other, err_msg=f"{table}.{name}")


def mismatch_mva(case):
    """What each bus takes in beyond what it gives out, at the stored state."""
    row = {number: k for k, number in enumerate(case.bus.id)}
    v, left = case.bus.vm_pu * np.exp(1j * np.radians(case.bus.va_deg)), np.zeros(len(case.bus), complex)

    def each(name):
        table = getattr(case, name)
        for k in np.flatnonzero(case.energised(name)):
            yield type("Row", (), {column: values[k] for column, values in table.columns().items()})

    for gen in each("gen"):
        left[row[gen.bus]] += gen.p_mw + 1j * gen.q_mvar
    for load in each("load"):
        vm = abs(v[row[load.bus]])
        left[row[load.bus]] -= load.p_mw + load.p_current_mw * vm + load.p_admittance_mw * vm**2
        left[row[load.bus]] -= 1j * (load.q_mvar + load.q_current_mvar * vm + load.q_admittance_mvar * vm**2)
    for shunt in [*each("shunt"), *each("switched_shunt")]:
        left[row[shunt.bus]] += (1j * shunt.b_mvar - getattr(shunt, "g_mw", 0)) * abs(v[row[shunt.bus]]) ** 2
    for branch in each("branch"):
        f, t, z = row[branch.from_bus], row[branch.to_bus], branch.r_pu + 1j * branch.x_pu
        if (k := branch.correction) >= 0:
            table, given = case.correction, np.isfinite(case.correction.at[k])
            factor = (table.factor_real[k] + 1j * table.factor_imag[k])[given]
            z *= np.interp(
                branch.shift_deg if table.by_shift[k] else branch.ratio, table.at[k, given], factor
            )
        inner = v[f] / (branch.ratio * np.exp(1j * np.radians(branch.shift_deg)))
        series, half = (inner - v[t]) / z, 0.5j * branch.b_pu
        s_from = inner * np.conj(series + half * inner) + abs(v[f]) ** 2 * (
            branch.g_from_pu - 1j * branch.b_from_pu
        )
        s_to = v[t] * np.conj(half * v[t] - series) + abs(v[t]) ** 2 * (branch.g_to_pu - 1j * branch.b_to_pu)
        left[f] -= case.base_mva * s_from
        left[t] -= case.base_mva * s_to
    return left


def result_at(case, point=None, **fields):
    """A result of `case` that holds the stored values of `point`, whether or not they solve it."""
    point = point or case
    branch, rows, shunt = point.branch, case.branch.transformers, point.switched_shunt
    keys = {"from_bus": branch.from_bus, "to_bus": branch.to_bus, "circuit": branch.circuit}
    setting = np.where(branch.control == gridstep.Control.SHIFT, branch.shift_deg, branch.ratio)[rows]
    on = point.energised("gen")
    tables = {
        "bus": BusResults(
            id=point.bus.id, vm_pu=point.bus.vm_pu * point.bus.in_service, va_deg=point.bus.va_deg
        ),
        "gen": GenResults(
            bus=point.gen.bus, id=point.gen.id, p_mw=point.gen.p_mw * on, q_mvar=point.gen.q_mvar * on
        ),
        "branch": BranchResults(**keys),
        "transformer": TransformerResults(
            **{name: values[rows] for name, values in keys.items()},
            ratio=branch.ratio[rows],
            shift_deg=branch.shift_deg[rows],
            position=nearest_position(branch, rows, setting) + branch.first_position[rows],
        ),
        "switched_shunt": SwitchedShuntResults(
            bus=shunt.bus, id=shunt.id, b_mvar=shunt.b_mvar, steps=nearest_steps(shunt, shunt.b_mvar)
        ),
    }
    totals = {
        "objective": 0.0,
        "losses_mw": 0.0,
        "iterations": 0,
        "max_violation_pu": 0.0,
        "options": Options(),
    }
    return Result(status=Status.OPTIMAL, case=case, **(tables | totals | fields))
