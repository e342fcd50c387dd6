"""The table and the verdicts of one benchmark run, printed as they come and kept for --json."""

import json
import math
import os
import platform
from importlib import metadata
from pathlib import Path
from typing import Any

from gridstep.io.files import replacing

_STYLES = {  # column: width, format
    "case": (26, ""),
    "status": (10, ""),
    "objective": (15, ",.2f"),
    "excess": (9, "+.1e"),
    "violation_pu": (12, ".1e"),
    "seconds": (8, ".4f"),
    "ipopt": (10, ""),
    "ipopt_objective": (15, ",.2f"),
    "ipopt_s": (8, ".3f"),
    "peak_mb": (7, ".0f"),
    "ipopt_mb": (8, ".0f"),
    "ratio": (7, ".2f"),
}


class Report:
    def __init__(self, settings: dict[str, Any], path: Path | None = None) -> None:
        self.path = path
        self.data: dict[str, Any] = {"format_version": 1, "settings": settings, "machine": _machine()}
        self.rows: list[dict[str, Any]] = self.data.setdefault("rows", [])
        self.targets: list[dict[str, Any]] = self.data.setdefault("targets", [])
        self._columns: list[str] = []

    def row(self, **cells: Any) -> dict[str, Any]:
        """Print one row, under a new heading if its columns are new. A `note` follows on its own line."""
        self.rows.append(cells)
        columns = [name for name in cells if name != "note"]
        if columns != self._columns:
            self._columns = columns
            print("\n" + " ".join(_aligned(name, name) for name in columns))
        print(" ".join(_aligned(name, _text(name, cells[name])) for name in columns), flush=True)
        if cells.get("note"):
            print(f"    {cells['note']}", flush=True)
        self._save()
        return cells

    def target(self, claim: str, met: bool, measured: str) -> None:
        print(
            "\n" * bool(self._columns) + f"{'met    ' if met else 'NOT MET'}  {claim}: {measured}", flush=True
        )
        self._columns = []
        self.targets.append({"claim": claim, "met": bool(met), "measured": measured})
        self._save()

    def every(self, claim: str, rows: list[dict[str, Any]], holds: Any) -> None:
        """A target that each row must meet. With no rows there is nothing to claim."""
        missed = [row["case"] for row in rows if not holds(row)]
        names = f"; not {', '.join(missed[:12])}{' ...' * (len(missed) > 12)}" if missed else ""
        if rows:
            self.target(claim, not missed, f"{len(rows) - len(missed)} of {len(rows)}{names}")

    @property
    def all_met(self) -> bool:
        return all(target["met"] for target in self.targets)

    def _save(self) -> None:
        """After every line, so that a run that is cut short keeps what it measured."""
        if self.path:
            rows = [
                {name: None if _missing(cell) else cell for name, cell in row.items()} for row in self.rows
            ]
            with replacing(self.path) as scratch:
                scratch.write_text(json.dumps(self.data | {"rows": rows}, indent=1, allow_nan=False))


def short(name: str) -> str:
    """A case's name without its collection or folder."""
    return Path(name.rpartition(":")[2]).name.removesuffix(".m")


def _missing(value: Any) -> bool:
    return value is None or (isinstance(value, float) and not math.isfinite(value))


def _text(column: str, value: Any) -> str:
    usual = ".4g" if isinstance(value, float) else ""
    return "-" if _missing(value) else format(value, _STYLES.get(column, (0, usual))[1])


def _aligned(column: str, text: str) -> str:
    width = max(_STYLES.get(column, (7, ""))[0], len(column))
    return text.ljust(width) if column in ("case", "status") else text.rjust(width)


def _machine() -> dict[str, Any]:
    info = Path("/proc/cpuinfo")
    cpu = (
        info.read_text().partition("model name")[2].partition("\n")[0].strip("\t :") if info.exists() else ""
    )
    installed = {package.name: package.version for package in metadata.distributions()}
    versions = {name: installed.get(name) for name in ("numba", "numpy", "scipy", "casadi")}
    return {
        "cpu": cpu or platform.processor(),
        "cores": os.cpu_count(),
        "python": platform.python_version(),
    } | versions
