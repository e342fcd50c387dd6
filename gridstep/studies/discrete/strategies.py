"""From the relaxation to settings that exist, by the strategy that the options name."""

from gridstep.kernels.circuit import Point
from gridstep.model.errors import OptionError
from gridstep.studies.discrete.auto import auto, polish_budget
from gridstep.studies.discrete.economy import check_cap
from gridstep.studies.discrete.heuristic import heuristic
from gridstep.studies.discrete.polish import polish
from gridstep.studies.discrete.relaxation import relax, stage_one
from gridstep.studies.discrete.search import Search, Trial, best_of
from gridstep.studies.discrete.two_stage import two_stage


def find_settings(search: Search, warm: Point | None) -> tuple[Trial, Trial]:
    """The relaxation, and the answer: the best settings found, or else those of the least violation."""
    run, options, devices = search.run, search.options, search.devices
    if options.strategy != "auto" and (options.move_price or options.max_moves is not None):
        raise OptionError(f"move_price and max_moves need the strategy auto, not {options.strategy}")
    check_cap(search)
    with run.frame("settings"):
        relaxed = run.once(
            "relaxed", lambda: (stage_one if options.strategy == "two_stage" else relax)(search, warm)
        )
        if relaxed.solution.penalty and not relaxed.feasible:
            return relaxed, _hopeless(search, relaxed)
        if options.strategy == "auto":
            return relaxed, auto(search, relaxed, warm)
        if options.strategy not in ("round", "two_stage"):
            return relaxed, heuristic(search, relaxed)
        if options.strategy == "round":
            run.stage = "stage2"
            trial = run.once("trial", lambda: search.settle(devices.nearest(relaxed.settings), relaxed))
        else:
            trial = run.once("trial", lambda: two_stage(search, relaxed))
        if options.polish_iterations:
            run.stage = "polish"
            trial, _ = polish(search, trial, polish_budget(search, relaxed))
        return relaxed, trial


def _hopeless(search: Search, relaxed: Trial) -> Trial:
    """Not even the relaxation was found feasible. That verdict is local, so the case's settings get their turn."""
    run = search.run
    with run.frame("hopeless"):
        run.stage = "stage2"
        own = run.once("own", lambda: search.settle(search.devices.prior, None))
        if search.moves(held := search.rounded(relaxed)) > search.max_moves:
            return own
        return best_of(own, search.settle(held, relaxed))
