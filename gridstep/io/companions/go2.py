"""ARPA-E GO Competition Challenge 2: the costs in case.json, and the solution file."""

import json
import math
from pathlib import Path
from typing import Any

import numpy as np

from gridstep.io.companions.unit_costs import UnitCost, unit_rows, with_unit_costs
from gridstep.io.files import replacing
from gridstep.model.case import Case, Control
from gridstep.model.errors import FileError
from gridstep.model.result import Result

_SHUNT_BLOCKS = 8


class _Entry:
    """A JSON object that knows its place in the file, so that an error can name it."""

    def __init__(self, path: Path, place: str, value: Any) -> None:
        if not isinstance(value, dict):
            raise FileError(
                path, f"{place or 'the content'} must be a JSON object, as in a GO Challenge 2 case.json"
            )
        self.path, self.place, self.value = path, place and place + ".", value

    def error(self, key: str, wanted: str) -> FileError:
        found = (
            f"must be {wanted}, not {json.dumps(self.value[key])[:40]}" if key in self.value else "is missing"
        )
        return FileError(self.path, f"{self.place}{key} {found}")

    def number(self, key: str, default: float | None = None, lowest: float = -math.inf) -> float:
        value = self.value.get(key)
        if value is None and default is not None:
            return default
        try:
            number = float(value)  # type: ignore[arg-type]
        except (TypeError, ValueError, OverflowError):
            number = math.nan
        if not (math.isfinite(number) and number >= lowest):
            raise self.error(key, "a number" if lowest < 0 else f"a number of at least {lowest:g}")
        return number

    def entries(self, key: str, required: bool = False) -> list["_Entry"]:
        items = self.value.get(key)
        if items is None and not required:
            return []
        if not isinstance(items, list):
            raise self.error(key, "a list")
        return [_Entry(self.path, f"{self.place}{key}[{k}]", item) for k, item in enumerate(items)]


def with_go2_costs(case: Case, path: Path, text: str) -> Case:
    """The case with the energy costs and the period of a case.json, and a warning for what else is in it."""
    root = _Entry(path, "", _load(path, text))
    units = root.entries("generators", required=True)
    system = _Entry(path, "systemparameters", root.value.get("systemparameters", {}))
    if (period_h := system.number("delta", 1.0)) <= 0:
        raise system.error("delta", "above 0")
    costs = [_unit_cost(unit) for unit in units]
    case = with_unit_costs(case, path, costs)
    left_out = _left_out(case, root, system, dict(zip(unit_rows(case, path, costs), units, strict=True)))
    notes = [f"{path.name}: not modelled: {'; '.join(left_out)}"] if left_out else []
    return case.replace(period_h=period_h, warnings=(*case.warnings, *notes))


def _load(path: Path, text: str) -> Any:
    def without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        if len(entry := dict(pairs)) < len(pairs):
            repeated = next(key for key, value in pairs if entry.pop(key, pairs) is pairs)
            raise FileError(path, f"the key {repeated[:40]!r} appears twice in one object")
        return entry

    try:
        return json.loads(text, object_pairs_hook=without_repeats)
    except json.JSONDecodeError as error:
        raise FileError(path, f"not valid JSON: {error.msg} (column {error.colno})", error.lineno) from None
    except (RecursionError, ValueError):
        raise FileError(path, "the JSON is nested too deeply, or holds an endless number") from None


def _unit_cost(unit: _Entry) -> UnitCost:
    """Blocks have a width and a price, start at 0 MW, and fill cheapest first."""
    bus, name = unit.number("bus"), unit.value.get("id")
    if bus != round(bus):
        raise unit.error("bus", "a whole number")
    if not isinstance(name, str | int | float):
        raise unit.error("id", "a string")
    width_mw: dict[float, float] = {}  # by price
    for block in unit.entries("cblocks", required=True):
        price = block.number("c")
        width_mw[price] = width_mw.get(price, 0.0) + block.number("pmax", lowest=0)
    prices = sorted(price for price, width in width_mw.items() if width > 0) or sorted(width_mw)[:1]
    key = round(bus), str(name).strip()
    if len(prices) <= 1:
        return UnitCost(*key, [0.0, *prices] if prices else [])
    widths = [width_mw[price] for price in prices]
    widths[-1] = min(widths[-1], sum(widths[:-1]))  # often 1e12; the last segment extends without end anyway
    mw, per_h = np.cumsum([0, *widths]), np.cumsum([0, *(w * c for w, c in zip(widths, prices, strict=True))])
    return UnitCost(*key, [], mw.tolist(), per_h.tolist())


def _left_out(case: Case, root: _Entry, system: _Entry, units: dict[int, _Entry]) -> list[str]:
    """The parts of the competition's problem that could change this case's optimum or its cost."""
    gen, on, ramp_h = case.gen, case.energised("gen"), system.number("deltar", math.inf)
    running = {row: unit for row, unit in units.items() if on[row]}
    branches = root.entries("lines") + root.entries("transformers")
    counts = {
        "$/h of on-costs": sum(unit.number("oncost", 0.0) for unit in running.values()),
        "units that may start or stop": sum(
            unit.number("sdqual" if on[row] else "suqual", 0.0) != 0 for row, unit in units.items()
        ),
        "units held back by a ramp limit": sum(
            unit.number("prumax", math.inf) * ramp_h < float(gen.p_max_mw[row] - gen.p_mw[row])
            or unit.number("prdmax", math.inf) * ramp_h < float(gen.p_mw[row] - gen.p_min_mw[row])
            for row, unit in running.items()
        ),
        "loads that may differ from the RAW file's": sum(
            (load.number("tmin", 1.0), load.number("tmax", 1.0)) != (1, 1) for load in root.entries("loads")
        ),
        "branches that may be switched": sum(branch.number("swqual", 0.0) != 0 for branch in branches),
    }
    return [f"{count:,.0f} {what}" for what, count in counts.items() if count]


def write_solution(result: Result, path: Path) -> None:
    """Write the base case's solution file, which the competition's evaluator reads by counting lines."""
    case = result.case
    assert case is not None  # see `io.check_fits`
    if case.bus.is_star.any() or case.load.is_converter.any():
        raise FileError(path, "GO Challenge 2 has no three-winding transformers, DC lines or FACTS devices")
    text = "".join(
        f"--{name} section\n{header}\n" + "".join(",".join(map(str, row)) + "\n" for row in rows)
        for name, header, rows in _sections(case, result)
    )
    with replacing(path) as scratch:
        scratch.write_bytes(text.encode())


def _sections(case: Case, result: Result) -> list[tuple[str, str, list[tuple[Any, ...]]]]:
    def rows(*columns: np.ndarray, keep: Any = slice(None)) -> list[tuple[Any, ...]]:
        return list(zip(*(column[keep].tolist() for column in columns), strict=True))

    bus, gen, load, branch, shunt = result.bus, result.gen, case.load, case.branch, case.switched_shunt
    vm = np.where(bus.vm_pu > 0, bus.vm_pu, case.bus.vm_pu)  # the evaluator holds dead buses to limits too
    position, transformers = np.zeros(len(branch), int), branch.transformers
    half = (branch.positions[transformers] - 1) // 2
    from_middle = result.transformer.position - branch.first_position[transformers] - half
    position[transformers] = np.where(
        (branch.control[transformers] != Control.NONE) & (half >= 0), from_middle, 0
    )
    keys = branch.from_bus, branch.to_bus, branch.circuit, branch.in_service.astype(int)
    is_transformer = np.isin(np.arange(len(branch)), transformers)
    steps = np.maximum(result.switched_shunt.steps, 0)
    steps = np.pad(steps, ((0, 0), (0, max(_SHUNT_BLOCKS - steps.shape[1], 0))))
    outputs = gen.p_mw / case.base_mva, gen.q_mvar / case.base_mva, case.gen.in_service.astype(int)
    return [
        ("bus", "i,v,theta", rows(bus.id, vm, np.radians(bus.va_deg))),
        ("load", "i,id,t", rows(load.bus, load.id, served_share(case, result), keep=load.in_service)),
        ("generator", "i,id,p,q,x", rows(gen.bus, gen.id, *outputs)),
        ("line", "iorig,idest,id,x", rows(*keys, keep=~is_transformer)),
        ("transformer", "iorig,idest,id,x,xst", rows(*keys, position, keep=is_transformer)),
        (
            "switched shunt",
            "i," + ",".join(f"xst{k + 1}" for k in range(_SHUNT_BLOCKS)),
            rows(shunt.bus, *steps.T, keep=shunt.in_service),
        ),
    ]


def served_share(case: Case, result: Result) -> np.ndarray:
    """The share of each load that is served. Only a priced shortfall is shed; any other is an imbalance."""
    rows = case.bus_rows(case.load.bus)
    if result.options.shed_price is None:
        return np.ones(len(rows))
    sheddable = case.load.in_service & ~case.load.is_converter
    total_mw = np.bincount(rows, case.load.p_mw * sheddable, len(case.bus))
    shed = np.divide(result.bus.shortfall_mw, total_mw, out=np.zeros(len(case.bus)), where=total_mw > 0)
    return 1 - np.clip(shed[rows], 0, 1) * sheddable
