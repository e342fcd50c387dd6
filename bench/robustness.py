"""The sets that ask whether every grid is solved or explained."""

import statistics
from collections import Counter
from functools import partial
from typing import Any

import numpy as np

import gridstep
from bench import measure, published, variants
from bench.report import Report, short
from bench.settings import Settings
from bench.speed import cells, matches

OVERLOAD = 1.2  # a feeder's load, as a multiple of its rating


def pglib(settings: Settings, report: Report) -> None:
    """all 198 PGLib cases against their published objectives (no IPOPT; times are not comparable)"""
    gridstep.solve(measure.WARM_UP, **settings.options)
    rows = []
    for name in settings.chosen(list(published.pglib())):
        run, reference = (
            measure.ours(settings.recipe(name), timed=False, **settings.options),
            settings.reference(name),
        )
        rows.append(report.row(**cells(short(name), run, reference.objective if reference else None)))
    optimal = [row for row in rows if row["status"] == "optimal"]
    if settings.method == "imb":
        report.target(
            "IMB alone misses 3 cases at most",
            len(rows) - len(optimal) <= 3,
            f"{len(optimal)} of {len(rows)} optimal",
        )
        return
    report.every("optimal", rows, lambda row: row["status"] == "optimal")
    if compared := [row for row in optimal if np.isfinite(row["excess"])]:
        worst = max(compared, key=lambda row: row["excess"])
        above = sum(row["excess"] > 1e-4 for row in compared)
        measured = f"{above} above; worst {worst['excess']:+.1e} on {worst['case']}"
        report.target("none more than 1e-4 above its published objective", not above, measured)
    if rows:
        median = statistics.median(row["iterations"] for row in rows)
        report.target("a median of at most 22 iterations", median <= 22, f"{median:g}")


def imb(settings: Settings, report: Report) -> None:
    """the five cases of the IMB paper, by the default method and by IMB alone (needs ../shared/cases/imb)"""
    rows = []
    for name in settings.chosen(list(published.IMB)):
        reference = published.IMB.get(name)
        if reference is None:
            raise gridstep.OptionError(f"{name} is not one of the IMB paper's cases")
        for method in "auto", "imb":
            run = measure.ours(partial(gridstep.read, name), **settings.options | {"method": method})
            row = cells(short(name), run, reference.objective)
            rows.append(
                report.row(**row, method=method, paper=reference.iterations, tolerance=reference.tolerance)
            )
    report.every("optimal at the paper's objective", rows, lambda row: matches(row, row["tolerance"]))
    alone = [row for row in rows if row["method"] == "imb"]
    report.every(
        "IMB takes fewer iterations than in the paper",
        alone,
        lambda row: row["status"] == "optimal" and row["iterations"] < row["paper"],
    )


def stress(settings: Settings, report: Report) -> None:
    """500 (--count) seeded variants of grids with 100 to 5,000 buses; IPOPT tries those we do not solve"""
    gridstep.solve(measure.WARM_UP, **settings.options)
    names, first, rows = settings.chosen(published.typical(100, 5000)), settings.disturb or 0, []
    for seed in range(first, first + (settings.count or 500)) if names else ():
        name = names[seed % len(names)]
        recipe = partial(variants.stressed, name, seed)
        run = measure.ours(recipe, timed=False, **settings.options)
        verdict = (
            measure.isolated(_ipopt_verdict, recipe, timed=False)
            if settings.peer and not run.optimal
            else None
        )
        row = cells(f"{short(name)} #{seed}", run, None) | {"ipopt": verdict}
        rows.append(report.row(**row | {"note": "" if run.status == "infeasible" else row["note"]}))
    tally = ", ".join(f"{count} {status}" for status, count in Counter(row["status"] for row in rows).items())
    report.every(
        f"solved or explained ({tally})", rows, lambda row: row["status"] in ("optimal", "infeasible")
    )
    tried = [row for row in rows if row["ipopt"]]
    report.every("IPOPT finds no optimum where we find none", tried, lambda row: row["ipopt"] != "optimal")


def _ipopt_verdict(recipe: measure.Recipe) -> str:
    from bench import peer

    case = recipe()
    if case.load.p_mw[case.energised("load")].sum() > case.gen.p_max_mw[case.energised("gen")].sum():
        return "Load_Over_Capacity"  # no solver can find an optimum, and IPOPT takes minutes to give up
    solution = peer.solve_form(case, True, scaled=True, max_iterations=300, time_limit=45)
    return "optimal" if solution.solved else solution.status


def feeder(settings: Settings, report: Report) -> None:
    """one radial load past its feeder's rating: the place, size and cost of the diagnosis"""
    rows = []
    for name in settings.chosen(["pglib:118_ieee", "pglib:1354_pegase", "pglib:9241_pegase"]):
        case = settings.recipe(name)()
        branch, load = variants.radial_feeder(case)
        rate = float(case.branch.rate_mva[branch])
        feasible = measure.ours(settings.recipe(name), **settings.options)
        overloaded = partial(_overloaded, settings.recipe(name), load, OVERLOAD * rate)
        found = measure.isolated(_diagnose, overloaded, int(case.load.bus[load]), branch, settings.options)
        deliverable = measure.isolated(_deliverable_mw, case, load) if settings.peer else rate
        expected = {"expected_mw": OVERLOAD * rate - deliverable, "rate_mva": rate}
        rows.append(
            report.row(case=short(name), **found, **expected, ratio=found["seconds"] / feasible.solve_s)
        )
    report.every(
        "infeasible, with the feeder named first",
        rows,
        lambda row: row["status"] == "infeasible" and row["named_first"],
    )
    report.every(
        "short at that bus alone, by the right amount to 1% of the rating",
        rows,
        lambda row: (
            abs(row["short_mw"] - row["expected_mw"]) + row["elsewhere_mva"] <= 0.01 * row["rate_mva"]
        ),
    )
    report.every("at most 5 times the time of a feasible solve", rows, lambda row: row["ratio"] <= 5)


def _overloaded(recipe: measure.Recipe, load: int, p_mw: float) -> gridstep.Case:
    return variants.with_load(recipe(), load, p_mw)


def _diagnose(recipe: measure.Recipe, bus: int, branch: int, options: dict[str, Any]) -> dict[str, Any]:
    result = measure.solve_loaded(recipe, **options)
    here, limits = result.bus.id == bus, result.limits
    return {
        "status": str(result.status),
        "iterations": result.iterations,
        "seconds": result.solve_s,
        "named_first": bool(len(limits) and (limits.table[0], limits.row[0]) == ("branch", branch)),
        "short_mw": float(result.bus.shortfall_mw[here].sum()),
        "elsewhere_mva": float(np.hypot(result.bus.shortfall_mw, result.bus.shortfall_mvar)[~here].sum()),
    }


def _deliverable_mw(case: gridstep.Case, load: int) -> float:
    """The most that this load can take, by IPOPT: it becomes a buyer, and all generation is free."""
    from bench import peer

    buyer = gridstep.Generators(
        bus=[case.load.bus[load]], p_min_mw=-1e5, p_max_mw=0.0, q_min_mvar=0.0, q_max_mvar=0.0, cost=[[0, 1]]
    )
    gen = case.gen.replace(cost=0 * case.gen.cost, cost_points_per_h=0 * case.gen.cost_points_per_h).extend(
        buyer
    )
    solution = peer.solve(variants.with_load(case, load, 0.0).replace(gen=gen))
    return -solution.objective if solution.solved else np.nan


def warm(settings: Settings, report: Report) -> None:
    """iterations from a warm start after 1% more load, on PGLib's typical cases of 1,000 to 10,000 buses"""
    gridstep.solve(measure.WARM_UP, **settings.options)
    rows = [
        report.row(
            case=short(name),
            **measure.isolated(_restart, settings.recipe(name), settings.options, timed=False),
        )
        for name in settings.chosen(published.typical(1000, 10_000))
    ]
    report.every(
        "the warm start ends as the cold one does", rows, lambda row: row["status"] == row["cold_status"]
    )
    if rows:
        median = statistics.median(row["ratio"] for row in rows)
        report.target("a median of at most 40% of the cold iterations", median <= 0.4, f"{median:.0%}")


def _restart(recipe: measure.Recipe, options: dict[str, Any]) -> dict[str, Any]:
    case = recipe()
    before, changed = gridstep.solve(case, **options), variants.loads_scaled(case, 1.01)
    cold, again = gridstep.solve(changed, **options), gridstep.solve(changed, warm_start=before, **options)
    return {
        "status": str(again.status),
        "cold_status": str(cold.status),
        "excess": (again.objective - cold.objective) / abs(cold.objective),
        "iterations": again.iterations,
        "cold_iterations": cold.iterations,
        "ratio": again.iterations / max(cold.iterations, 1),
    }
