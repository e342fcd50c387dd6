"""From the fields of a MATPOWER case to a `Case`."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from gridstep.io.matpower.columns import NONE, PQ, PV, REF, Branch, Bus, DcLine, Gen
from gridstep.io.matpower.costs import read_costs
from gridstep.io.matpower.fields import FieldError, base_mva, refuse_rows, table
from gridstep.model.case import Branches, Buses, Case, DcLines, Generators, Loads, Shunts, Source

# Fields that MATPOWER's OPF always obeys. The answer without them would be to another problem.
_REFUSED = {
    "A": "linear constraints of the user's",
    "N": "costs of the user's",
    "user_constraints": "nonlinear constraints of the user's",
    "userfcn": "callbacks that change the problem",
}
# Fields that MATPOWER obeys only once they are switched on, and those of other tools.
_NOT_MODELLED = {
    "reserves": "reserve requirements",
    "if": "interface flow limits",
    "softlims": "soft limits",
    "storage": "storage units",
    "switch": "switches",
    "ne_branch": "candidate branches",
    "busdc": "a DC grid",
    "dcbus": "a DC grid",
    "bus_dc": "a DC grid",
    "bus3p": "a three-phase network",
    "svc": "static var compensators",
    "ssc": "static synchronous compensators",
    "tcsc": "series compensators",
    "vsc": "voltage source converters",
    "branch_g": "branch conductances",
    **{f"branch_{part}_asym": "asymmetric branches" for part in "rxgb"},
}


def to_case(fields: Mapping[str, Any], name: str, source: Source) -> Case:
    """Raises `FieldError` where the fields are not a case. Whether the case makes sense is not judged."""
    base = base_mva(fields)
    bus, gen, branch = (table(fields, key) for key in ("bus", "gen", "branch"))
    warnings = _unmodelled(fields)
    names = _bus_names(fields.get("bus_name"), len(bus), warnings)
    loaded, shunted = (bus[bus[:, pair].any(axis=1)] for pair in ([Bus.PD, Bus.QD], [Bus.GS, Bus.BS]))
    return Case(
        bus=_buses(bus, names),
        load=Loads(bus=loaded[:, Bus.BUS_I], p_mw=loaded[:, Bus.PD], q_mvar=loaded[:, Bus.QD]),
        shunt=Shunts(bus=shunted[:, Bus.BUS_I], g_mw=shunted[:, Bus.GS], b_mvar=shunted[:, Bus.BS]),
        gen=_generators(gen, table(fields, "gencost")),
        branch=_branches(branch),
        dc_line=_dc_lines(table(fields, "dcline"), table(fields, "dclinecost")),
        base_mva=base,
        name=name,
        warnings=tuple(warnings),
        source=source,
    )


def _unmodelled(fields: Mapping[str, Any]) -> list[str]:
    present = [key for key, value in fields.items() if not _is_empty(value)]
    for key in present:
        if key in _REFUSED:
            cause = f"the field {key} holds {_REFUSED[key]}, which gridstep does not model"
            raise FieldError(key, f"{cause}; remove it to solve the case without them")
    return [
        f"The case's field '{key}' ({_NOT_MODELLED[key]}) is not modelled, and was left out."
        for key in present
        if key in _NOT_MODELLED
    ]


def _is_empty(value: Any) -> bool:
    if hasattr(value, "shape"):
        return 0 in value.shape
    return value is None or (isinstance(value, Mapping | list | tuple | str) and not value)


def _bus_names(cells: Any, buses: int, warnings: list[str]) -> Any:
    if _is_empty(cells):
        return ""
    names = np.asarray(cells, object).ravel().tolist()
    if len(names) == buses and all(isinstance(name, str) and len(name) <= 256 for name in names):
        return [name.strip() for name in names]
    warnings.append("The case's bus_name is not one name of up to 256 characters a bus, and was left out.")
    return ""


def _buses(bus: np.ndarray, names: Any) -> Buses:
    kind = bus[:, Bus.BUS_TYPE]
    refuse_rows("bus", ~np.isin(kind, (PQ, PV, REF, NONE)), "BUS_TYPE must be 1, 2, 3 or 4", kind)
    return Buses(
        id=bus[:, Bus.BUS_I],
        name=names,
        in_service=kind != NONE,
        kind=np.where(kind == NONE, PQ, kind),
        base_kv=bus[:, Bus.BASE_KV],
        vm_pu=bus[:, Bus.VM],
        va_deg=bus[:, Bus.VA],
        vm_min_pu=bus[:, Bus.VMIN],
        vm_max_pu=bus[:, Bus.VMAX],
        area=bus[:, Bus.BUS_AREA],
        zone=bus[:, Bus.ZONE],
    )


def _generators(gen: np.ndarray, gencost: np.ndarray) -> Generators:
    active, reactive = read_costs("gencost", gencost, len(gen), reactive=True)
    tied = q_per_p(gen)
    undefined = np.isinf(tied) & (gen[:, Gen.GEN_STATUS] > 0)
    refuse_rows("gen", undefined, "a dispatchable load needs a finite Q limit, which sets its power factor")
    return Generators(
        bus=gen[:, Gen.GEN_BUS],
        id=_as_text(np.arange(1, len(gen) + 1)),
        in_service=gen[:, Gen.GEN_STATUS] > 0,
        p_mw=gen[:, Gen.PG],
        q_mvar=gen[:, Gen.QG],
        vm_set_pu=gen[:, Gen.VG],
        p_min_mw=gen[:, Gen.PMIN],
        p_max_mw=gen[:, Gen.PMAX],
        q_min_mvar=gen[:, Gen.QMIN],
        q_max_mvar=gen[:, Gen.QMAX],
        q_per_p=tied,
        pc1_mw=gen[:, Gen.PC1],
        pc2_mw=gen[:, Gen.PC2],
        qc1_min_mvar=gen[:, Gen.QC1MIN],
        qc1_max_mvar=gen[:, Gen.QC1MAX],
        qc2_min_mvar=gen[:, Gen.QC2MIN],
        qc2_max_mvar=gen[:, Gen.QC2MAX],
        cost=active.polynomial,
        cost_points_mw=active.at,
        cost_points_per_h=active.per_h,
        q_cost=reactive.polynomial,
        q_cost_points_mvar=reactive.at,
        q_cost_points_per_h=reactive.per_h,
    )


def q_per_p(gen: np.ndarray) -> np.ndarray:
    """A unit with PMIN < 0 = PMAX and exactly one Q limit is a load that keeps Q / P = that limit / PMIN."""
    p_min, q_min, q_max = gen[:, Gen.PMIN], gen[:, Gen.QMIN], gen[:, Gen.QMAX]
    is_load = (p_min < 0) & (gen[:, Gen.PMAX] == 0) & ((q_min == 0) != (q_max == 0))
    with np.errstate(all="ignore"):
        return np.where(is_load, (q_min + q_max) / p_min, np.nan)


def _branches(branch: np.ndarray) -> Branches:
    tap, low, high = branch[:, Branch.TAP], branch[:, Branch.ANGMIN], branch[:, Branch.ANGMAX]
    free = (low == 0) & (high == 0)
    emergency = branch[:, Branch.RATE_C]
    return Branches(
        from_bus=branch[:, Branch.F_BUS],
        to_bus=branch[:, Branch.T_BUS],
        circuit=_circuits(branch[:, Branch.F_BUS], branch[:, Branch.T_BUS]),
        in_service=branch[:, Branch.BR_STATUS] != 0,
        r_pu=branch[:, Branch.BR_R],
        x_pu=branch[:, Branch.BR_X],
        b_pu=branch[:, Branch.BR_B],
        ratio=np.where(tap == 0, 1.0, tap),
        shift_deg=branch[:, Branch.SHIFT],
        rate_mva=branch[:, Branch.RATE_A],
        rate_emergency_mva=np.where(emergency > 0, emergency, np.nan),
        angle_min_deg=np.where(free | (low <= -360), -np.inf, low),
        angle_max_deg=np.where(free | (high >= 360), np.inf, high),
        is_transformer=(tap != 0) | (branch[:, Branch.SHIFT] != 0),
    )


def _circuits(from_bus: np.ndarray, to_bus: np.ndarray) -> np.ndarray:
    """Number the branches between each pair of buses, in either direction, from 1 in row order."""
    low, high = np.minimum(from_bus, to_bus), np.maximum(from_bus, to_bus)
    order, place = np.lexsort((high, low)), np.arange(len(low))
    new_pair = (np.diff(low[order], prepend=np.nan) != 0) | (np.diff(high[order], prepend=np.nan) != 0)
    circuit = np.empty(len(low), int)
    circuit[order] = place - np.maximum.accumulate(np.where(new_pair, place, 0)) + 1
    return _as_text(circuit)


def _dc_lines(line: np.ndarray, dclinecost: np.ndarray) -> DcLines:
    cost, _ = read_costs("dclinecost", dclinecost, len(line), reactive=False)
    return DcLines(
        from_bus=line[:, DcLine.F_BUS],
        to_bus=line[:, DcLine.T_BUS],
        id=_as_text(np.arange(1, len(line) + 1)),
        in_service=line[:, DcLine.BR_STATUS] > 0,
        p_mw=line[:, DcLine.PF],
        q_from_mvar=line[:, DcLine.QF],
        q_to_mvar=line[:, DcLine.QT],
        vm_from_pu=line[:, DcLine.VF],
        vm_to_pu=line[:, DcLine.VT],
        p_min_mw=line[:, DcLine.PMIN],
        p_max_mw=line[:, DcLine.PMAX],
        q_from_min_mvar=line[:, DcLine.QMINF],
        q_from_max_mvar=line[:, DcLine.QMAXF],
        q_to_min_mvar=line[:, DcLine.QMINT],
        q_to_max_mvar=line[:, DcLine.QMAXT],
        loss_mw=line[:, DcLine.LOSS0],
        loss_fraction=line[:, DcLine.LOSS1],
        cost=cost.polynomial,
        cost_points_mw=cost.at,
        cost_points_per_h=cost.per_h,
    )


def _as_text(counts: np.ndarray) -> np.ndarray:
    return np.array([str(n) for n in range(counts.max(initial=0) + 1)])[counts]
