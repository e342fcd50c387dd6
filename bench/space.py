"""The feasible spaces of WB5 and case9mod, against their known components and optima."""

import time
from typing import NamedTuple

import numpy as np

import gridstep
from bench.published import IMB_FOLDER
from bench.report import Report
from bench.settings import Settings
from gridstep.model.landscape import FeasibleSpace
from gridstep.model.options import Options
from gridstep.studies.polynomial.quadratic import QuadraticNetwork
from gridstep.studies.space.controls import Controls
from gridstep.studies.space.grid import prepare_flows


class Known(NamedTuple):
    components: int
    optima: tuple[float, ...]
    most_s: float  # our own targets, for the whole and for one point of the grid
    most_point_ms: float


KNOWN = {
    "WB5": Known(2, (946.58, 1082.33), 120, 10),
    "case9mod": Known(3, (3087.84, 3398.03, 4246.49, 4265.15), 1200, 100),
}


def small_case(name: str) -> str:
    return str(IMB_FOLDER.parent / "small" / f"{name}.m")


def space(settings: Settings, report: Report) -> None:
    """the feasible spaces of WB5 and case9mod with default options (needs ../shared/cases/small)"""
    if unknown := set(settings.cases or ()) - KNOWN.keys():
        raise gridstep.OptionError(f"this set has only {' and '.join(KNOWN)}; got {', '.join(unknown)}")
    for name in settings.cases or KNOWN:
        started, known = time.process_time(), KNOWN[name]
        found = gridstep.feasible_space(small_case(name), threads=settings.options["threads"])
        cpu_s, point_ms, optima = time.process_time() - started, _point_ms(found), found.optimum.objective
        report.row(case=name, solved=int(found.region.after_pruning.sum()), feasible=len(found.point))
        report.target(
            f"{known.components} components", found.components == known.components, str(found.components)
        )
        same = len(optima) == len(known.optima) and np.allclose(optima, known.optima, 0, 0.011)
        report.target(f"the optima {known.optima}", same, str(optima.round(2)))
        report.target(f"under {known.most_s} s of CPU", cpu_s < known.most_s, f"{cpu_s:.0f} s")
        report.target(
            f"under {known.most_point_ms} ms a point", point_ms < known.most_point_ms, f"{point_ms:.1f} ms"
        )
        report.target("99% of the grid removed", found.share_removed >= 0.99, f"{found.share_removed:.6%}")
        lost = found.failed_paths + found.crossed_paths
        report.target("no path lost", not lost, f"{lost} of {found.paths:,}, {found.retried_paths} retried")


def _point_ms(found: FeasibleSpace) -> float:
    """The CPU time of all solutions at one of 200 random points in the box round the regions."""
    controls, shape = Controls(QuadraticNetwork.of(found.case, Options())), (len(found.region), -1)
    scale, offset = controls.units
    box = np.array([found.axis.low.reshape(shape).min(axis=0), found.axis.high.reshape(shape).max(axis=0)])
    box = (box - offset) / scale
    flows, started = prepare_flows(controls, box), time.process_time()
    for point in np.random.default_rng(0).uniform(box[0], box[1], (200, box.shape[1])):
        flows.solve(*controls.power_flow(point))
    return (time.process_time() - started) / 200 * 1e3
