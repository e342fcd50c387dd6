"""The result of a sweep over `k_adj`, and its summary."""

from dataclasses import dataclass, field

import numpy as np

from gridstep.model.display.layout import facts, figure, headline, listing, sections
from gridstep.model.result import Answer, Result
from gridstep.model.table import Table, column


class SweepRuns(Table):
    """One row for each value, in the order given."""

    k_adj: np.ndarray = column(float)
    status: np.ndarray = column(str)
    objective: np.ndarray = column(float)
    optimum: np.ndarray = column(int)  # its row in `Sweep.optimum`; -1 if it was not solved


class SweepOptima(Table):
    """The distinct local optima, cheapest first."""

    objective: np.ndarray = column(float)
    k_adj: np.ndarray = column(float)  # the first value that led to it
    share_moved: np.ndarray = column(float)


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Sweep(Answer):
    """The local optima to which different homotopy paths lead."""

    study: str = "sweep"
    run: SweepRuns
    optimum: SweepOptima = field(metadata={"main": True})
    results: tuple[Result, ...] = field(default=(), metadata={"stored": False})  # one for each optimum


def summarise_sweep(sweep: Sweep) -> str:
    """The verdict, and a line for each value."""
    rows = [
        (f"k_adj {k_adj:g}", status, *_outcome(sweep.optimum, optimum))
        for k_adj, status, optimum in zip(sweep.run.k_adj, sweep.run.status, sweep.run.optimum, strict=True)
    ]
    pairs = [("Solve", f"{figure(sweep.solve_s)} s")]
    verdict = facts(headline(sweep.case, sweep.status), pairs, sweep.message)
    return sections(verdict, listing("Paths", rows))


def _outcome(optima: SweepOptima, row: int) -> tuple[str, str, str]:
    if row < 0:
        return "", "", ""
    return f"optimum {row + 1}", figure(optima.objective[row]), f"{optima.share_moved[row]:.0%} moved"
