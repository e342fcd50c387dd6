"""Edits of a case by the user's ids. Each returns a new case, which shares the columns that it keeps."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from gridstep.model.case import Case
from gridstep.model.errors import CaseError, OptionError

TABLES = ("bus", "gen", "branch", "load", "shunt", "switched_shunt", "dc_line")
SELECTORS = ("bus", "to_bus", "id", "area", "zone", "row")
ALIASES = {"from_bus": "bus", "circuit": "id"}
LOAD_KEYS = ("load_scale", "load_mw", "load_q_scale")

_P_PARTS = ("p_mw", "p_current_mw", "p_admittance_mw")
_Q_PARTS = ("q_mvar", "q_current_mvar", "q_admittance_mvar")


def scale_loads(case: Case, factor: Any, q_factor: Any = None, **where: Any) -> Case:
    rows, columns = _load_rows(case, where), {}
    for names, given in (_P_PARTS, factor), (_Q_PARTS, factor if q_factor is None else q_factor):
        scale = np.ones(len(case.load))
        scale[rows] = _factors(given, len(rows))
        scale[case.load.is_converter] = 1
        for name in names:
            columns[name] = getattr(case.load, name) * scale
    return case.replace(load=case.load.replace(**columns))


def change(case: Case, table: str, **keywords: Any) -> Case:
    if table not in TABLES:
        raise OptionError(f"the table must be one of {', '.join(TABLES)}; got {table!r}")
    where, values = _split(keywords)
    elements, rows = getattr(case, table), select(case, table, where)
    if not values:
        raise OptionError(f"no column of the table {table} is given a value")
    if unknown := sorted(values.keys() - elements.columns().keys()):
        known = ", ".join(settable(case, table))
        raise OptionError(f"the table {table} has no column {', '.join(unknown)}; it has {known}")
    if "bus" in where and np.ndim(where["bus"]) == 0 and len(rows) > 1:
        names = "; ".join(case.label(table, row) for row in rows[:5])
        raise CaseError(f"{_described(table, where)} is not one element but {len(rows)}: {names}")
    changed = elements.take(rows).replace(
        **{name: _cells(name, values[name], elements, rows) for name in values}
    )
    order = np.arange(len(elements))
    order[rows] = len(elements) + np.arange(len(rows))
    joined = elements.extend(changed)  # which widens texts and lists as needed
    return case.replace(
        **{table: elements.replace(**{name: getattr(joined, name)[order] for name in values})}
    )


def applied(case: Case, edit: Mapping[str, Any]) -> Case:
    """One line of a scenario: with a `table`, the keywords of `change`; else `LOAD_KEYS` and selectors."""
    where, values = _split(edit)
    if "table" in values:
        return change(case, **values, **where)
    if unknown := sorted(values.keys() - set(LOAD_KEYS)):
        raise OptionError(f"{', '.join(unknown)} needs a table; without one, give {' or '.join(LOAD_KEYS)}")
    if where and not values:
        raise OptionError(f"nothing is changed at {_described('load', where)}")
    if "load_mw" in values:
        if "load_scale" in values:
            raise OptionError("give load_scale or load_mw, not both")
        if not (present := total_load_mw(case, where)) and values["load_mw"]:
            raise CaseError(
                f"{_described('load', where)} totals 0 MW, so no factor gives {values['load_mw']} MW"
            )
        values["load_scale"] = values["load_mw"] / present if present else 1.0
    return scale_loads(case, values.get("load_scale", 1.0), values.get("load_q_scale"), **where)


def total_load_mw(case: Case, where: Mapping[str, Any]) -> float:
    """What the selected loads that are in service take at 1 pu."""
    rows = _load_rows(case, where)
    rows = rows[(case.energised("load") & ~case.load.is_converter)[rows]]
    return float(sum(getattr(case.load, name)[rows].sum() for name in _P_PARTS))


def settable(case: Case, table: str) -> list[str]:
    return [name for name in getattr(case, table).columns() if name not in (*SELECTORS, *ALIASES)]


def select(case: Case, table: str, where: Mapping[str, Any], *, all_found: bool = True) -> np.ndarray:
    """The rows that meet every selector. One selector may be a list, whose order the rows then follow."""
    views = _views(case, table, where)
    if unknown := sorted(where.keys() - views[0].keys()):
        raise OptionError(f"{', '.join(unknown)} does not select rows of the table {table}")
    if len(lists := [name for name in where if np.ndim(where[name])]) > 1:
        raise OptionError(f"only one selector may be a list, not {' and '.join(lists)}")
    wanted = {name: _keys(name, given, views[0][name]) for name, given in where.items()}
    lead = next(iter(lists or where), None)
    if lead is None:
        return views[0]["row"]
    order, place = np.argsort(wanted[lead], kind="stable"), np.full(len(views[0]["row"]), -1)
    found = np.zeros(len(order), bool)
    for view in reversed(views):
        met = np.all([np.isin(view[name], values) for name, values in wanted.items()], axis=0)
        place[met] = order[np.searchsorted(wanted[lead], view[lead][met], sorter=order)]
        found |= np.isin(wanted[lead], view[lead][met])
    if all_found and not found.all():
        raise CaseError(f"the case has no {_described(table, {**where, lead: wanted[lead][~found][0]})}")
    rows = np.flatnonzero(place >= 0)
    return rows[np.argsort(place[rows], kind="stable")]


def _views(case: Case, table: str, where: Mapping[str, Any]) -> list[dict[str, np.ndarray]]:
    """The column of each selector. A branch is seen from either end, and lies in its from bus's area."""
    columns = getattr(case, table).columns()
    near = columns["id"] if table == "bus" else columns.get("bus", columns.get("from_bus"))
    keys = {"bus": near, "id": columns.get("circuit", columns.get("id")), "row": np.arange(len(near))}
    keys |= {name: getattr(case.bus, name)[case.bus_rows(near)] for name in ("area", "zone") if name in where}
    if "to_bus" not in columns:
        return [keys]
    return [keys | {"to_bus": columns["to_bus"]}, keys | {"bus": columns["to_bus"], "to_bus": near}]


def _split(keywords: Mapping[str, Any]) -> tuple[dict[str, Any], dict[str, Any]]:
    """The selectors, and the rest."""
    named = {ALIASES.get(name, name): value for name, value in keywords.items()}
    if len(named) < len(keywords):
        raise OptionError("from_bus is another name for bus, and circuit for id; give one of each")
    where = {name: named.pop(name) for name in SELECTORS if name in named}
    return where, named


def _load_rows(case: Case, where: Mapping[str, Any]) -> np.ndarray:
    """A bus, area or zone must exist, but need not have a load."""
    if by_place := where.keys() <= {"bus", "area", "zone"}:
        select(case, "bus", where)
    return select(case, "load", where, all_found=not by_place)


def _keys(name: str, given: Any, column: np.ndarray) -> np.ndarray:
    values = np.ravel(given)
    if values.dtype.kind == "f" and np.isfinite(values).all() and (values == np.round(values)).all():
        values = values.astype(int)
    if column.dtype.kind == "U" and values.dtype.kind in "iuU":
        return values.astype(str)
    if values.dtype.kind not in "iu":
        raise OptionError(
            f"{name} must be {'a text' if column.dtype.kind == 'U' else 'a whole number'}; got {given!r}"
        )
    return values


def _factors(given: Any, selected: int) -> np.ndarray:
    factors = np.asarray(given)
    if factors.dtype.kind not in "iuf" or not np.isfinite(factors).all():
        raise OptionError(f"a load factor must be a finite number; got {given!r}")
    if factors.ndim and factors.shape != (selected,):
        raise OptionError(
            f"give one load factor, or one for each of the {selected} loads; got {factors.size}"
        )
    return factors


def _cells(name: str, value: Any, elements: Any, rows: np.ndarray) -> Any:
    """A value for each selected row."""
    column, cells = getattr(elements, name), np.asarray(value)
    if column.dtype.kind == "b" and not (cells.dtype.kind in "biuf" and np.isin(cells, (0, 1)).all()):
        raise OptionError(f"{name} must be True or False; got {value!r}")
    if column.dtype.kind in "if" and cells.dtype.kind not in "iuf":
        raise OptionError(f"{name} must be a number; got {value!r}")
    if cells.ndim == column.ndim - 1:
        return np.broadcast_to(cells, (len(rows), *cells.shape))
    if cells.ndim != column.ndim or len(cells) != len(rows):
        each = "list" if column.ndim == 2 else "value"
        raise OptionError(f"give {name} one {each}, or one for each of the {len(rows)} selected rows")
    return cells


def _described(table: str, where: Mapping[str, Any]) -> str:
    terms = ", ".join(f"{name} {np.asarray(value).tolist()!r}" for name, value in where.items())
    return table.replace("_", " ") + (f" with {terms}" if terms else "")
