"""The tables poly_cost and pwl_cost. A cost is a function of the element's own p_mw or q_mvar."""

from typing import Any

import numpy as np

from gridstep.io.pandapower.frames import Notes, labels, numbers

CONSUMERS = ("load", "storage")  # their power counts into the element, a generator's out of it
_POLYNOMIALS = {
    "p": ("cp0_eur", "cp1_eur_per_mw", "cp2_eur_per_mw2"),
    "q": ("cq0_eur", "cq1_eur_per_mvar", "cq2_eur_per_mvar2"),
}
_COLUMNS = {
    "p": ("cost", "cost_points_mw", "cost_points_per_h"),
    "q": ("q_cost", "q_cost_points_mvar", "q_cost_points_per_h"),
}


def cost_columns(net: Any, ids: np.ndarray, signs: np.ndarray, power: str) -> dict[str, Any]:
    """The cost columns of the units with these ids, whose output is `signs` times the element's power."""
    row_of = {name: row for row, name in enumerate(ids)}
    polynomial = np.zeros((len(ids), 3 if len(net.poly_cost) else 0))
    for owner, terms in zip(_owners(net.poly_cost), _terms(net, power), strict=True):
        if (row := row_of.get(owner)) is not None:
            polynomial[row] += terms * signs[row] ** np.arange(3)

    points: list[Any] = [[] for _ in ids]
    costs: list[Any] = [[] for _ in ids]
    curves = net.pwl_cost[net.pwl_cost.power_type == power]
    for owner, segments in zip(_owners(curves), curves.points, strict=True):
        if (row := row_of.get(owner)) is not None:
            low, high, slope = np.array(segments, float).T
            order = slice(None, None, int(signs[row]))
            points[row] = signs[row] * np.append(low[0], high)[order]
            costs[row] = np.cumsum(np.append(low[0] * slope[0], (high - low) * slope))[order]
    if power == "q" and not polynomial.any():
        polynomial = polynomial[:, :0]
    return dict(zip(_COLUMNS[power], (polynomial, points, costs), strict=True))


def check_costs(net: Any, notes: Notes) -> None:
    """Refuse costs that cannot be read, and say where `runopp` would read them otherwise."""
    poly, pwl = net.poly_cost, net.pwl_cost
    for table in "poly_cost", "pwl_cost":
        frame = net[table]
        priced = ("ext_grid", "gen", "sgen", "dcline", *CONSUMERS)
        owned = [et in priced and i in net[et].index for et, i in zip(frame.et, frame.element, strict=True)]
        notes.refuse(labels(net, table)[~np.array(owned, bool)], "the element that it prices does not exist")

    names, on_dc = labels(net, "pwl_cost"), (pwl.et == "dcline").to_numpy()
    broken = np.array([not _consecutive(segments) for segments in pwl.points], bool)
    notes.refuse(names[broken], "its points must be segments [from, to, slope], each from the last one's end")
    notes.refuse(names[pwl.duplicated(["et", "element", "power_type"])], "its element has a curve already")
    reactive = labels(net, "poly_cost")[(poly.et == "dcline").to_numpy() & _terms(net, "q").any(axis=1)]
    reactive = np.append(reactive, names[on_dc & (pwl.power_type == "q").to_numpy()])
    notes.refuse(reactive, "a cost on the reactive power of a DC line is not carried over")

    even = np.hstack([_terms(net, power)[:, ::2] for power in "pq"]).any(axis=1)
    flipped = labels(net, "poly_cost")[poly.et.isin([*CONSUMERS, "dcline"]).to_numpy() & even]
    flipped = np.append(flipped, names[pwl.et.isin([*CONSUMERS, "dcline"]).to_numpy()])
    notes.warn(flipped, "Costs are taken as written, in the element's own power; runopp turns some signs of")


def _owners(frame: Any) -> list[str]:
    return [f"{table} {int(index)}" for table, index in zip(frame.et, frame.element, strict=True)]


def _terms(net: Any, power: str) -> np.ndarray:
    return np.column_stack([numbers(net.poly_cost, name, 0.0) for name in _POLYNOMIALS[power]])


def _consecutive(segments: Any) -> bool:
    try:
        low, high, _ = np.array(segments, float, ndmin=2).T
    except (TypeError, ValueError):
        return False
    return np.ndim(segments) == 2 and bool(np.all(low[1:] == high[:-1]))
