"""What the command line asks of a set."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import gridstep
from bench import published, variants
from bench.measure import Recipe


@dataclass(frozen=True)
class Settings:
    cases: list[str] | None = None
    max_buses: int | None = None
    threads: list[int] | None = None
    method: str = "auto"
    peer: bool = True
    disturb: int | None = None
    count: int | None = None

    def chosen(self, names: list[str]) -> list[str]:
        """The cases to run, where a set would run these."""
        return [name for name in self.cases or names if not self.max_buses or _buses(name) <= self.max_buses]

    def recipe(self, name: str) -> Recipe:
        return partial(variants.disturbed, name, self.disturb)

    def reference(self, name: str) -> published.Reference | None:
        """What was published, which says nothing of a disturbed case."""
        return published.reference(name) if self.disturb is None else None

    @property
    def options(self) -> dict[str, Any]:
        """gridstep's options, with the first of the thread counts."""
        return {"method": self.method, "threads": self.threads[0] if self.threads else None}


def _buses(name: str) -> int:
    reference = published.reference(name)
    return reference.buses if reference else len(gridstep.read(name).bus)
