"""Run a named set of benchmarks, and say which of its targets are met. The exit code is 1 if one is not."""

import argparse
import dataclasses
import sys
from collections.abc import Sequence
from pathlib import Path

import gridstep
from bench import batch, bounds, contingency, discrete, measure, resume, robustness, space, speed
from bench.report import Report
from bench.settings import Settings
from gridstep.io.files import check_replaceable

SETS = {
    run.__name__: run
    for run in (
        *(speed.core, speed.large, speed.small, speed.tiled, speed.startup),
        *(robustness.pglib, robustness.imb, robustness.stress, robustness.feeder, robustness.warm),
        *(discrete.discrete, discrete.strategies, discrete.taps, discrete.enumeration),
        *(bounds.soc, bounds.moments, space.space),
        *(contingency.outages, contingency.contab, contingency.table1, contingency.polish),
        contingency.preventive,
        *(resume.kills, resume.checkpoints, batch.batch, batch.cluster, batch.host),
    )
}


def main(argv: Sequence[str] | None = None) -> int:
    args = _parser().parse_args(argv)
    settings = Settings(**{field.name: getattr(args, field.name) for field in dataclasses.fields(Settings)})
    report = Report({"set": args.set} | dataclasses.asdict(settings), args.json)
    try:
        if args.json:
            check_replaceable(args.json)
        if args.set != "startup":  # compile now, so that no measured process holds the compiler's memory
            measure.isolated(gridstep.solve, measure.WARM_UP, **settings.options)
        SETS[args.set](settings, report)
        if not report.targets:
            raise gridstep.OptionError("these options leave no case to run")
    except gridstep.GridstepError as error:
        print(f"bench: error: {error}", file=sys.stderr)
        return 2
    return 0 if report.all_met else 1


def _parser() -> argparse.ArgumentParser:
    sets = "\n".join(f"  {name:<10} {run.__doc__}" for name, run in SETS.items())
    parser = argparse.ArgumentParser(
        prog="python -m bench",
        description=__doc__,
        epilog=f"sets:\n{sets}\n\nexample:\n  python -m bench large --threads 2 1 --json large.json",
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    add = parser.add_argument
    add("set", choices=SETS, metavar="SET")
    add("--cases", nargs="+", metavar="CASE", help="run these in place of the set's own")
    add("--max-buses", type=int, metavar="N", help="leave out the cases that are larger")
    add("--count", type=int, metavar="N", help="variants in stress, copies in tiled, warm runs in startup")
    add(
        "--threads", type=int, nargs="+", metavar="N", help="core, large and small try each; others the first"
    )
    add("--method", choices=("auto", "direct", "imb"), default="auto")
    add("--no-peer", dest="peer", action="store_false", help="do not run IPOPT")
    add(
        "--disturb",
        type=int,
        metavar="SEED",
        help="shuffle rows, put 1%% noise on loads; stress: its first seed",
    )
    add("--json", type=Path, metavar="FILE", help="keep the rows, the targets and the machine here")
    return parser


if __name__ == "__main__":
    raise SystemExit(main())
