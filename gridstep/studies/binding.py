"""The limits that hold a point where it is, ranked by multiplier."""

from typing import Any, NamedTuple

import numpy as np

from gridstep.model.case import Case
from gridstep.model.options import Options
from gridstep.model.result import Limits

MOST_NETWORK, MOST_UNITS = 100, 20  # rows listed, beyond those that are passed; the price columns have all
CLOSE = 1e-3  # pu or radians from its bound, within which a limit counts as binding


class _Kind(NamedTuple):
    table: str
    limits: tuple[str, str]  # the columns of the lower and of the upper bound
    bounds: tuple[np.ndarray, np.ndarray]
    value: np.ndarray
    price: np.ndarray  # per unit of the column; positive at the upper bound
    per_pu: float  # of the column's units


def binding_limits(
    case: Case, options: Options, tables: dict[str, Any], least_price: float, scale: float
) -> Limits:
    """Those whose multiplier, in $/h per pu, is above `least_price`. Prices are divided by `scale`.

    The network's come first, by multiplier times limit: the worth of 1% more room, whatever the unit.
    """
    found = []
    for kind in _kinds(case, tables):
        rows = np.flatnonzero(np.abs(kind.price) > least_price / kind.per_pu)
        price = kind.price[rows]
        bound = np.where(price > 0, kind.bounds[1][rows], kind.bounds[0][rows])
        excess = (kind.value[rows] - bound) * np.sign(price) / kind.per_pu
        rank = np.where(excess > options.tol, 1e30, 1.0) * np.abs(
            price * (1.0 if kind.table == "gen" else bound)
        )
        most = (MOST_UNITS if kind.table == "gen" else MOST_NETWORK) + np.count_nonzero(excess > options.tol)
        kept = np.argsort(np.where(excess > -CLOSE, -rank, 0), kind="stable")[
            : min(most, np.count_nonzero(excess > -CLOSE))
        ]
        over = np.where(excess > options.tol, excess * kind.per_pu, 0.0)
        for own, row, p, value, e in zip(
            *(a[kept].tolist() for a in (rank, rows, price, bound, over)), strict=True
        ):
            found.append(
                (kind.table == "gen", -own, kind.table, row, kind.limits[p > 0], value, abs(p) / scale, e)
            )
    found.sort()
    network = [each[2:] for each in found if not each[0]]
    listed = (
        network[: MOST_NETWORK + sum(each[-1] > 0 for each in network)]
        + [e[2:] for e in found if e[0]][:MOST_UNITS]
    )
    if not listed:
        return Limits()
    columns = dict(
        zip(("table", "row", "limit", "value", "price", "excess"), zip(*listed, strict=True), strict=True)
    )
    return Limits(element=[case.label(table, row) for table, row, *_ in listed], **columns)


def _kinds(case: Case, tables: dict[str, Any]) -> list[_Kind]:
    bus, gen, branch, base = tables["bus"], tables["gen"], tables["branch"], case.base_mva

    def kind(table: str, column: str, value: np.ndarray, price: np.ndarray, per_pu: float) -> _Kind:
        names = column.format("min"), column.format("max")
        lower, upper = (getattr(getattr(case, table), name) for name in names)
        return _Kind(table, names, (lower, upper), value, price, per_pu)

    across = bus.va_deg[case.bus_rows(branch.from_bus)] - bus.va_deg[case.bus_rows(branch.to_bus)]
    flow = branch.loading_percent * np.minimum(case.branch.rate_mva, 1e30) / 100
    return [
        kind("branch", "rate_mva", flow, branch.rate_from_price + branch.rate_to_price, base),
        kind("branch", "angle_{}_deg", across, branch.angle_price, float(np.degrees(1))),
        kind("bus", "vm_{}_pu", bus.vm_pu, bus.vm_price, 1.0),
        kind("gen", "p_{}_mw", gen.p_mw, gen.p_price, base),
        kind("gen", "q_{}_mvar", gen.q_mvar, gen.q_price, base),
    ]
