import gc
import json
import logging
import multiprocessing
import os
import pickle
import signal
import threading
import time
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import pytest

import gridstep
from bench.resume import differences
from gridstep.cli import main
from gridstep.engine import workspace
from gridstep.engine.run import Run


@pytest.fixture(scope="module")
def cases():
    return [gridstep.read("example:demo").scale_loads(0.7 + 0.04 * k) for k in range(8)]


@pytest.fixture(scope="module")
def in_turn(cases):
    return [gridstep.solve(case) for case in cases]


def same(results, expected):
    return not any(any(differences(*pair)) for pair in zip(results, expected, strict=True))


@pytest.mark.parametrize("solve", [gridstep.solve, gridstep.Solver().solve])
def test_eight_threads_give_the_results_of_solving_in_turn(cases, in_turn, solve):
    with ThreadPoolExecutor(8) as pool:
        assert same(pool.map(solve, cases), in_turn)


@pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")
@pytest.mark.parametrize("how", sorted({"fork", "spawn"} & set(multiprocessing.get_all_start_methods())))
def test_other_processes(cases, in_turn, how):
    with ProcessPoolExecutor(1, multiprocessing.get_context(how)) as pool:
        assert same(pool.map(gridstep.Solver().solve, cases[:2]), in_turn[:2])


def test_a_solver_orders_once_across_changes(cases, in_turn, monkeypatch):
    made, order = [], workspace.Topology
    monkeypatch.setattr(workspace, "Topology", lambda *graph: made.append(graph) or order(*graph))
    solver, outage = gridstep.Solver(controls="fixed"), cases[0].switch("branch", row=3, on=False)
    assert solver.solve(cases[0]).options.controls == "fixed"
    assert solver.solve(cases[0].scale_loads(5)).status == "infeasible"
    after = solver.solve(outage)
    assert same([solver.solve(cases[1], controls="discrete")], in_turn[1:2])
    assert len(made) == 1
    assert after.objective == pytest.approx(gridstep.solve(outage, controls="fixed").objective, rel=1e-6)
    assert pickle.loads(pickle.dumps(solver)).solve(cases[0]).options.controls == "fixed"


def test_a_solve_leaves_nothing_behind(cases, in_turn, tmp_path, capfd):
    threads, handler = set(threading.enumerate()), signal.getsignal(signal.SIGINT)
    gc.collect()
    gc.disable()
    try:
        gridstep.solve(cases[0])
        gridstep.solve(cases[0], max_iterations=2, checkpoint=tmp_path / "run.h5")
        assert not [thing for thing in gc.get_objects() if type(thing) is Run]
    finally:
        gc.enable()
    assert set(threading.enumerate()) <= threads
    assert signal.getsignal(signal.SIGINT) is handler
    assert capfd.readouterr() == ("", "")


def test_progress_and_the_log_see_every_iteration(cases, caplog):
    steps = []
    with caplog.at_level(logging.DEBUG, "gridstep"):
        result = gridstep.solve(cases[0], progress=lambda step: steps.append(step) or "truthy, but not True")
    assert [step.iteration for step in steps] == list(range(1, result.iterations + 1))
    assert sum(message.startswith("Progress(") for message in caplog.messages) == result.iterations
    assert caplog.messages[-1].startswith("Optimal after")


@pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals")
@pytest.mark.parametrize(("number", "after"), [(signal.SIGINT, 3), (signal.SIGTERM, 3), (signal.SIGTERM, 0)])
def test_a_signal_ends_the_command_with_a_checkpoint(tmp_path, monkeypatch, number, after):
    def tick(run, *arguments, tick=Run.tick):
        if run.iterations == after:
            signal.raise_signal(number)
        tick(run, *arguments)

    monkeypatch.chdir(tmp_path)
    before = signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job ignores it
    with monkeypatch.context() as patch:
        patch.setattr(Run, "tick", tick)
        assert main(["solve", "example:demo", "--checkpoint", "run.h5", "--out", "a.json"]) == 130
    signal.signal(signal.SIGINT, before)
    assert main(["resume", "run.h5", "--out", "run.h5"]) == 2
    assert main(["resume", "run.h5", "--out", "b.json"]) == 0
    stopped, resumed = (json.loads((tmp_path / name).read_text()) for name in ("a.json", "b.json"))
    assert (stopped["status"], stopped["iterations"]) == ("stopped", after + 1)
    assert stopped["message"].startswith("Stopped by an interrupt.")
    assert (resumed["status"], resumed["resumed_at"]) == ("optimal", after + 1)


@pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals")
def test_a_second_ctrl_c_is_not_held_back(cases):
    def twice(_):
        signal.raise_signal(signal.SIGINT)
        time.sleep(0.15)
        signal.raise_signal(signal.SIGINT)

    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    with pytest.raises(KeyboardInterrupt):
        gridstep.solve(cases[0], progress=twice)
    assert signal.signal(signal.SIGINT, before) is signal.default_int_handler
