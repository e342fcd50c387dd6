"""From the relaxation to settings that exist, by the strategy that the options name."""

import numpy as np

from gridstep.kernels.circuit import Point
from gridstep.model.errors import OptionError
from gridstep.studies.discrete.auto import auto
from gridstep.studies.discrete.economy import check_cap
from gridstep.studies.discrete.heuristic import heuristic
from gridstep.studies.discrete.polish import polish
from gridstep.studies.discrete.relaxation import relax, stage_one
from gridstep.studies.discrete.search import Search, Trial, best_of
from gridstep.studies.discrete.two_stage import two_stage


def find_settings(search: Search, warm: Point | None) -> tuple[Trial, Trial]:
    """The relaxation, and the answer: the best settings found, or else those of the least violation."""
    run, options = search.run, search.options
    if options.strategy != "auto" and (options.move_price or options.max_moves is not None):
        raise OptionError(f"move_price and max_moves need the strategy auto, not {options.strategy}")
    check_cap(search)
    first_stage = stage_one if options.strategy == "two_stage" else relax
    with run.frame("settings"):
        relaxed = run.once("relaxed", lambda: first_stage(search, warm))
        if relaxed.solution.penalty and not relaxed.feasible:
            return relaxed, _hopeless(search, relaxed)
        trial = run.once("trial", lambda: _by_strategy(search, relaxed, warm))
        run.stage = "stage2"
        return relaxed, trial if trial.feasible else search.decide(trial.held)


def _by_strategy(search: Search, relaxed: Trial, warm: Point | None) -> Trial:
    """The two that have no polish of their own get one if the options give it a budget."""
    run, strategy = search.run, search.options.strategy
    if strategy == "auto":
        return auto(search, relaxed, warm)
    if strategy not in ("round", "two_stage"):
        return heuristic(search, relaxed)
    with run.frame("strategy"):
        run.stage = "stage2"
        if strategy == "round":
            trial = run.once(
                "trial", lambda: search.settle(search.devices.nearest(relaxed.settings), relaxed)
            )
        else:
            trial = run.once("trial", lambda: two_stage(search, relaxed))
        run.stage = "polish"
        return polish(search, trial, lambda _: search.options.polish_iterations or 0)[0]


def _hopeless(search: Search, relaxed: Trial) -> Trial:
    """Not even the relaxation was found feasible. That verdict is local, so the prior settings get a turn."""
    run, prior = search.run, search.devices.prior
    with run.frame("hopeless"):
        run.stage = "stage2"
        own, held = search.offer(run.once("own", lambda: search.decide(prior))), search.rounded(relaxed)
        if search.moves(held) > search.max_moves or np.array_equal(held, prior):
            return own
        return best_of(own, search.decide(held))
