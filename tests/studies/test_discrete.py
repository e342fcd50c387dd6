"""Taps, shifters and shunts on their steps. Expected values come from enumeration, IPOPT and differences."""

import dataclasses

import numpy as np
import pytest

import gridstep
from bench.small_grids import enumerated, every_setting, small_grid
from gridstep import Control, ShuntMode
from gridstep.engine.assembly import Network
from gridstep.engine.run import Run
from gridstep.engine.team import Team
from gridstep.model.options import Options
from gridstep.studies.continuous import Opf
from gridstep.studies.discrete.devices import Devices
from gridstep.studies.discrete.polish import local_change
from gridstep.studies.discrete.relaxation import relax
from gridstep.studies.discrete.repair import repair
from gridstep.studies.discrete.search import Search
from gridstep.studies.discrete.sensitivity import responses
from gridstep.studies.discrete.two_stage import select

STRATEGIES = "auto", "round", "two_stage", "sensitivity", "sequential", "progressive"
FIXED, RELAXED, ROUNDED = 15952.34, 14362.62, 14436.67  # the example, by IPOPT


@pytest.fixture(scope="module")
def demo():
    return gridstep.read("example:demo")


@pytest.fixture(scope="module")
def solved(demo):
    return gridstep.solve(demo)


def three_buses():
    """A loop with a tap of 5 positions and a shunt of 3."""
    return gridstep.Case(
        bus=gridstep.Buses(id=[1, 2, 3], kind=[3, 1, 1], vm_min_pu=0.95, vm_max_pu=1.05),
        gen=gridstep.Generators(bus=[1], p_max_mw=300, q_min_mvar=-100, q_max_mvar=100, cost=[[0, 20, 0.01]]),
        load=gridstep.Loads(bus=[2, 3], p_mw=[40, 90], q_mvar=[15, 40]),
        branch=gridstep.Branches(
            from_bus=[1, 2, 1],
            to_bus=[2, 3, 3],
            r_pu=[0.03, 0.005, 0.04],
            x_pu=[0.1, 0.08, 0.16],
            control=[Control.NONE, Control.RATIO, Control.NONE],
            ratio=[1, 1.05, 1],
            setting_min=0.9,
            setting_max=1.1,
            positions=[0, 5, 0],
        ),
        switched_shunt=gridstep.SwitchedShunts(bus=[3], block_steps=[[2]], block_mvar=[[35]]),
    )


def feeder(low, high, positions, *, ratio=1.0, band=(0.9, 1.1)):
    """A lossless tap changer between a source at 1 pu and a small load, so that v = 1 / ratio."""
    return gridstep.Case(
        bus=gridstep.Buses(id=[1, 2], kind=[3, 1], vm_min_pu=[1, band[0]], vm_max_pu=[1, band[1]]),
        gen=gridstep.Generators(bus=[1], p_max_mw=50, cost=[[0, 20]]),
        load=gridstep.Loads(bus=[2], p_mw=1),
        branch=gridstep.Branches(
            from_bus=[1],
            to_bus=[2],
            x_pu=0.01,
            ratio=ratio,
            control=Control.RATIO,
            setting_min=low,
            setting_max=high,
            positions=positions,
        ),
    )


def search_of(case):
    run, network = Run(Options(tol=1e-8), Team(1)), Network(case)
    return Search(Opf(run, network), Devices(network, run.options))


def test_three_buses_get_the_best_of_their_15_settings():
    pytest.importorskip("casadi")
    from bench import peer

    case = three_buses()
    assert len(list(every_setting(case))) == 15
    best = min(enumerated(case, peer.solve))[0]
    assert gridstep.solve(case).objective == pytest.approx(best, rel=1e-6)


# By solving every setting with fixed devices: the best, the best of two moves, the best at 15 $/h a move.
@pytest.mark.parametrize(
    ("seed", "free", "capped", "priced"),
    [
        (53, 6692.32, 6692.377, 6722.377),
        (17, 5088.707, 5088.707, 5108.5),
        (18, 5614.196, 5974.317, 5659.196),
        (28, 6700.679, 6712.513, 6739.032),
        (30, 1207.413, 1207.413, 1222.597),
    ],
)
def test_small_grids_get_their_best_setting_also_under_a_cap_or_a_price(seed, free, capped, priced):
    case = small_grid(seed)
    for cap, price, best in (None, 0.0, free), (2, 0.0, capped), (None, 15.0, priced):
        result = gridstep.solve(case, max_moves=cap, move_price=price)
        assert gridstep.verify(case, result).ok
        assert result.objective + price * len(result.moves) == pytest.approx(best, rel=1e-5)


def test_the_default_beats_rounding_and_reports_its_gap_and_moves(demo, solved):
    assert gridstep.verify(demo, solved).ok
    assert RELAXED < solved.objective < ROUNDED - 10
    assert solved.relaxed_objective == pytest.approx(RELAXED, abs=0.02)
    assert solved.relaxation_gap == pytest.approx(1 - RELAXED / solved.objective, abs=1e-5)
    moves = solved.moves
    assert solved.share_moved == len(moves) / 9
    for table, row, setting, before in zip(moves.table, moves.row, moves.setting, moves.before, strict=True):
        assert getattr(getattr(demo, table), setting)[row] == before
    assert list(moves.after[moves.setting == "b_mvar"]) == list(solved.switched_shunt.b_mvar)


def test_parallel_transformers_move_together(solved):
    pair = (solved.transformer.from_bus == 103) & (solved.transformer.to_bus == 201)
    assert pair.sum() == 2
    assert len(set(solved.transformer.position[pair])) == 1


def test_plain_rounding_is_what_ipopt_gets(demo):
    assert gridstep.solve(demo, strategy="round").objective == pytest.approx(ROUNDED, abs=0.02)


@pytest.mark.parametrize("strategy", STRATEGIES[2:])
def test_each_strategy_ends_verified_near_the_relaxation(demo, strategy):
    result = gridstep.solve(demo, strategy=strategy)
    assert gridstep.verify(demo, result).ok
    assert RELAXED < result.objective < 1.01 * RELAXED


@pytest.mark.parametrize("strategy", STRATEGIES[3:])
def test_the_heuristic_starts_from_any_settings_even_infeasible_ones(demo, strategy):
    assert gridstep.solve(demo, strategy=strategy, start_from="present").objective < FIXED - 1000
    case = feeder(0.8, 1.2, 9, ratio=1.2, band=(0.98, 1.02))
    result = gridstep.solve(case, strategy=strategy, start_from="present")
    assert result.status == "optimal"
    assert result.transformer.ratio == pytest.approx([1.0])


def test_a_high_merit_threshold_stops_all_moves(demo):
    result = gridstep.solve(demo, strategy="sensitivity", start_from="present", merit_threshold=0.5)
    assert len(result.moves) == 0
    assert result.objective == pytest.approx(FIXED, abs=0.02)


def test_the_two_stages_walk_their_paths_from_cold_and_from_a_known_state(demo):
    known = gridstep.solve(demo, controls="fixed")
    for start, first in (None, "imb"), (known, "relaxation"):
        result = gridstep.solve(demo, strategy="two_stage", warm_start=start)
        stage, nu = result.history.stage, result.history.nu
        assert set(stage) == {first, "stage2"}
        assert nu[stage == first].max() > 0
        assert nu[stage == "stage2"].max() > 0
        assert result.relaxed_objective == pytest.approx(RELAXED, abs=0.05)


def test_selection_takes_the_second_nearest_step_where_the_nearest_breaks_a_voltage_limit():
    case = feeder(0.96, 1.04, 2, band=(0.9, 1.005))
    case = case.replace(shunt=gridstep.Shunts(bus=[2], g_mw=-0.5))  # it pays to raise the voltage
    search = search_of(case)
    relaxed = relax(search, None)
    assert np.exp(search.rounded(relaxed)) == pytest.approx([0.96])
    assert np.exp(select(search, relaxed)) == pytest.approx([1.04])
    assert gridstep.solve(case, strategy="round").status == "infeasible"
    assert gridstep.solve(case).status == "optimal"


def test_slopes_and_responses_match_finite_differences():
    case, change = three_buses(), 1e-5  # with the source's voltage held, a power flow decides everything
    search = search_of(
        case.replace(bus=case.bus.replace(vm_min_pu=[1, 0.85, 0.85], vm_max_pu=[1, 1.05, 1.05]))
    )
    at = np.array([0.3, 0.02])
    base = search.decide(at)
    found = responses(search, base, np.ones(2, bool))
    for device in range(2):
        moved = search.decide(at + change * np.eye(2)[device])
        assert base.slope[device] == pytest.approx((moved.objective - base.objective) / change, rel=0.01)
        own = found.only((found.device == device) & (found.row < 6) & (found.row % 2 == 1))
        assert len(own.row)
        assert own.slope == pytest.approx(
            (moved.point.bus - base.point.bus)[own.row // 2, 1] / change, rel=1e-3
        )


def test_the_local_changes_add_up_to_the_change_in_cost(demo):
    search = search_of(demo)
    base = search.decide(search.devices.prior)
    moved = search.attempt(
        np.where(search.devices.is_shunt, search.devices.above(base.held), base.held), base
    )
    assert moved.feasible
    assert local_change(search, base, moved.point).sum() == pytest.approx(
        moved.objective - base.objective, rel=1e-3
    )


def test_a_repair_leads_from_the_worst_settings_to_feasible_ones(demo):
    search = search_of(demo)
    worst = search.settle(search.devices.lower, relax(search, None))
    assert not worst.feasible
    assert repair(search, worst).feasible


def test_no_device_moves_for_nothing():
    for ratio in 0.95, 1.0, 1.075:
        assert len(gridstep.solve(feeder(0.9, 1.1, 9, ratio=ratio)).moves) == 0


def test_idle_taps_stay_while_others_move(demo):
    count, hub = 4, demo.bus.id[0]
    stubs = 9001 + np.arange(count)
    taps = {"control": Control.RATIO, "setting_min": 0.9, "setting_max": 1.1, "positions": 17}
    case = demo.replace(
        bus=demo.bus.extend(gridstep.Buses(id=stubs, vm_min_pu=0.8, vm_max_pu=1.2)),
        branch=demo.branch.extend(
            gridstep.Branches(from_bus=hub, to_bus=stubs, x_pu=0.1, ratio=1.05, **taps)
        ),
    )
    result = gridstep.solve(case)
    assert result.objective < ROUNDED
    assert result.transformer.ratio[-count:] == pytest.approx(1.05)


def test_each_move_of_the_default_saves_something(demo, solved):
    for device in solved.moves.device[2:]:  # the first two are the parallel pair
        branch, shunt = demo.branch.columns(), {"b_mvar": demo.switched_shunt.b_mvar}
        columns = {name: each.copy() for name, each in (branch | shunt).items()}
        for move in np.flatnonzero(solved.moves.device != device):
            columns[solved.moves.setting[move]][solved.moves.row[move]] = solved.moves.after[move]
        without = demo.replace(
            branch=demo.branch.replace(ratio=columns["ratio"], shift_deg=columns["shift_deg"]),
            switched_shunt=demo.switched_shunt.replace(b_mvar=columns["b_mvar"]),
        )
        result = gridstep.solve(without, controls="fixed")
        assert not result.status.solved or result.objective > solved.objective + 0.01


@pytest.mark.parametrize("controls", ["discrete", "continuous"])
def test_a_cap_and_a_price_limit_the_moves(demo, controls):
    capped = [gridstep.solve(demo, controls=controls, max_moves=cap) for cap in (0, 1, 4)]
    assert [len(result.moves) for result in capped] == [0, 1, 4]
    assert capped[0].objective == pytest.approx(FIXED, abs=0.02)
    assert capped[0].objective > capped[1].objective > capped[2].objective
    priced = gridstep.solve(demo, controls=controls, move_price=200)
    assert 0 < len(priced.moves) < 9
    assert priced.objective + 200 * len(priced.moves) < capped[1].objective + 200.1
    assert len(gridstep.solve(demo, controls=controls, move_price=2000).moves) == 0


def test_continuous_controls_list_their_moves_and_mix_with_steps(demo):
    assert len(gridstep.solve(demo, controls="continuous").moves) == 9
    assert gridstep.solve(demo, controls="fixed").share_moved is None
    mixed = demo.replace(switched_shunt=demo.switched_shunt.replace(mode=ShuntMode.CONTINUOUS))
    result = gridstep.solve(mixed)
    assert gridstep.verify(mixed, result).ok
    assert result.objective < ROUNDED


def test_locked_devices_stay_even_off_their_steps_and_the_check_holds_them_there(demo, solved):
    case = demo.replace(
        branch=demo.branch.replace(ratio=np.where(demo.branch.ratio == 0.975, 0.977, demo.branch.ratio))
    )
    result = gridstep.solve(case, locked="205-105, shifters, shunts")
    assert gridstep.verify(case, result).ok
    assert set(result.moves.setting) == {"ratio"}
    assert 0.977 in result.transformer.ratio
    assert gridstep.solve(demo, locked=solved.moves.device).objective == pytest.approx(FIXED, abs=0.02)
    assert not gridstep.verify(demo, dataclasses.replace(solved, options=result.options)).ok


def test_steps_that_miss_the_feasible_range_are_named_as_the_cause():
    result = gridstep.solve(feeder(0.9, 1.1, 2, band=(0.98, 1.02)))
    assert result.status == "infeasible"
    assert "With continuous settings the case is feasible" in result.message
    assert result.transformer.ratio[0] in (pytest.approx(0.9), pytest.approx(1.1))
    result = gridstep.solve(feeder(0.99, 1.01, 3, band=(1.05, 1.1)))
    assert result.status == "infeasible"
    assert "continuous settings either" in result.message


def test_the_polish_keeps_to_its_budget(demo, solved):
    none = gridstep.solve(demo, polish_iterations=0)
    assert none.iterations < solved.iterations
    assert none.objective == pytest.approx(ROUNDED, abs=10)
    assert gridstep.solve(demo, strategy="round", polish_iterations=100).objective < ROUNDED - 10


def test_a_warm_start_is_never_worse_than_its_settings(demo, solved):
    again = gridstep.solve(demo, warm_start=solved, polish_iterations=0)
    assert again.objective == pytest.approx(solved.objective, rel=3e-6)


@pytest.mark.parametrize(
    "options",
    [{}, {"max_moves": 3}, {"strategy": "two_stage"}, {"strategy": "progressive"}, {"small": 1}],
    ids=str,
)
def test_a_run_that_is_stopped_again_and_again_ends_as_the_unbroken_one(demo, options, tmp_path):
    case, options = (small_grid(options["small"]), {}) if "small" in options else (demo, options)
    unbroken = gridstep.solve(case, **options)
    stride = unbroken.iterations // 12 + 1
    result = gridstep.solve(case, checkpoint=tmp_path / "run.h5", max_iterations=stride, **options)
    while result.status == "stopped":
        result = gridstep.resume(tmp_path / "run.h5", max_iterations=result.iterations + stride)
    assert (result.objective, result.iterations) == (unbroken.objective, unbroken.iterations)


@pytest.mark.parametrize(
    ("options", "said"),
    [
        ({"locked": "1-2"}, "has no '1-2'"),
        ({"locked": "shunt 101:9"}, "has no 'shunt 101:9'"),
        ({"locked": "the big one"}, "names no device"),
        ({"locked": 4}, "a text or a list"),
        ({"max_moves": -1}, "at least 0"),
        ({"max_moves": 2, "strategy": "round"}, "need the strategy auto"),
    ],
)
def test_bad_options_are_refused(demo, options, said):
    with pytest.raises(gridstep.OptionError, match=said):
        gridstep.solve(demo, **options)


def test_a_cap_below_the_moves_that_are_forced_is_refused():
    with pytest.raises(gridstep.OptionError, match="1 of the devices must move"):
        gridstep.solve(feeder(0.9, 1.1, 5, ratio=1.01), max_moves=0)


def test_a_sweep_returns_each_optimum_once(demo):
    sweep = gridstep.sweep(demo, [0, 0.1, 0.1])
    assert sweep.status == "optimal"
    assert sweep.run.optimum[1] == sweep.run.optimum[2]
    assert len(sweep.results) == len(sweep.optimum) == len(set(sweep.run.optimum))
    assert sweep.optimum.objective[sweep.run.optimum] == pytest.approx(sweep.run.objective)
    assert all(gridstep.verify(demo, result).ok for result in sweep.results)
    assert gridstep.sweep(demo, progress=lambda done, _: done == 1).status == "stopped"
    for keywords in (
        {"k_adj": []},
        {"k_adj": 0.1},
        {"k_adj": [1, -1]},
        {"strategy": "auto"},
        {"locked": "taps, shifters, shunts"},
    ):
        with pytest.raises(gridstep.OptionError):
            gridstep.sweep(demo, **keywords)


@pytest.mark.parametrize(("name", "ceiling"), [("CaseAStar", 533_000), ("CaseB", 121_500)])
def test_the_two_stage_papers_cases_beat_its_objectives(shared, name, ceiling):
    case = gridstep.read(shared / "cases" / "discrete" / name)
    result = gridstep.solve(case)
    assert gridstep.verify(case, result).ok
    assert result.objective * case.period_h <= ceiling
