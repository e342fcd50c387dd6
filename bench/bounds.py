"""The convex relaxations against published gaps and known global optima."""

import time

import numpy as np

import gridstep
from bench import published
from bench.report import Report, short
from bench.settings import Settings
from bench.space import KNOWN, small_case


def soc(settings: Settings, report: Report) -> None:
    """SOC gaps on PGLib's typical cases of up to 3,000 buses, against its BASELINE.md"""
    rows = []
    for name in settings.chosen(published.typical(0, 3000)):
        case, reference = gridstep.read(name), published.pglib()[name]
        started, bound = time.process_time(), gridstep.lower_bound(case, "soc", threads=1)
        # The published objective has five digits. Ours stands in for it where it rounds to the same.
        same = bound.objective is not None and float(f"{bound.objective:.4e}") == reference.objective
        gap = 100 * (1 - (bound.lower_bound or np.nan) / (bound.objective if same else reference.objective))
        cells = {"gap": gap, "published": reference.soc_gap_percent, "cpu_s": time.process_time() - started}
        rows.append(report.row(case=short(name), status=str(bound.status), **cells))
    report.every("gap in percent at most the published", rows, lambda row: row["gap"] <= row["published"])


def moments(settings: Settings, report: Report) -> None:
    """orders 1 and 2 on WB5 and case9mod, and order 1 on 300 buses (needs ../shared/cases/small)"""
    cases = [(name, small_case(name), kind) for name in KNOWN for kind in ("sdp", "moment2")]
    cases += [(short(name), name, "sdp") for name in settings.chosen(["pglib:118_ieee", "pglib:300_ieee"])]
    rows = []
    gridstep.solve("example:demo")
    for name, source, kind in cases:
        started, bound = time.process_time(), gridstep.lower_bound(source, kind, threads=1)
        cells = {"objective": bound.lower_bound, "exact": bound.exact, "rank_residual": bound.rank_residual}
        rows.append(report.row(case=name, kind=kind, **cells, cpu_s=time.process_time() - started))
    second, first = ([row for row in rows if row["kind"] == kind] for kind in ("moment2", "sdp"))
    report.every(
        "order 2 certifies the best optimum",
        second,
        lambda row: row["exact"] and abs(row["objective"] - KNOWN[row["case"]].optima[0]) < 0.01,
    )
    report.every("order 1 is not exact", first[: len(KNOWN)], lambda row: not row["exact"])
    report.every("order 1 gives a bound", first, lambda row: row["objective"] is not None)
