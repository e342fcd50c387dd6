import errno
import os
import shutil
import signal
from pathlib import Path

import h5py
import pytest

import gridstep
from bench.resume import Moment, differences, kill
from gridstep.studies import keeper

DATA = Path(__file__).parent.parent / "io" / "data"
posix = pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals")


@pytest.fixture(scope="module")
def demo():
    return gridstep.read("example:demo")


@pytest.fixture(scope="module")
def unbroken(demo):
    return gridstep.solve(demo)


@pytest.fixture
def path(tmp_path):
    return tmp_path / "run.h5"


def stop_at(iteration):
    return lambda step: step.iteration == iteration


def turning_points(result):
    """The first and the last iteration of each stage."""
    stages = result.history.stage.tolist()
    firsts = {stages.index(stage) + 1 for stage in stages}
    return sorted(firsts | {len(stages) - stages[::-1].index(stage) for stage in stages})


@pytest.mark.parametrize(("load", "method"), [(1.0, "auto"), (1.0, "imb"), (1.45, "auto")])
def test_a_run_stopped_in_every_stage_ends_as_the_unbroken_one(demo, path, load, method):
    case = demo.scale_loads(load)
    whole = gridstep.solve(case, method=method)
    first, *later = turning_points(whole)
    assert gridstep.solve(case, method=method, checkpoint=path, progress=stop_at(first)).status == "stopped"
    for iteration in later:
        assert gridstep.resume(path, progress=stop_at(iteration)).iterations == iteration
    resumed = gridstep.resume(path)
    assert resumed.resumed_at == later[-1]
    assert list(differences(resumed, whole)) == []


def test_checkpoints_do_not_disturb_the_run(demo, unbroken, path, monkeypatch):
    kept = []
    monkeypatch.setattr(keeper, "write_checkpoint", lambda checkpoint, _: kept.append(checkpoint.result) or 0)
    assert list(differences(gridstep.solve(demo, checkpoint=path, checkpoint_every=0), unbroken)) == []
    assert len(kept) == unbroken.iterations + 2


def test_a_stopped_search_returns_its_best_verified_point_even_after_a_resume(demo, unbroken, path):
    late = unbroken.iterations - 2
    before = gridstep.solve(demo, checkpoint=path, max_iterations=late)
    stopped = gridstep.resume(path, max_iterations=late + 1)
    assert stopped.status == "stopped"
    assert "best point so far" in stopped.message
    assert gridstep.verify(demo, stopped)
    assert stopped.objective <= before.objective


def test_the_warm_start_is_part_of_the_run(demo, unbroken, path):
    case = demo.scale_loads(1.01)
    gridstep.solve(case, warm_start=unbroken, checkpoint=path, max_iterations=1)
    assert list(differences(gridstep.resume(path), gridstep.solve(case, warm_start=unbroken))) == []


@posix
@pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")
@pytest.mark.parametrize("moment", [Moment(1, None), Moment(3, 0.01), Moment(9, None)])
def test_a_killed_run_resumes(demo, unbroken, path, moment):
    kill(demo, {"threads": 1}, path, moment)
    assert list(differences(gridstep.resume(path, checkpoint_every=30), unbroken)) == []
    assert list(path.parent.iterdir()) == [path]


def test_the_first_checkpoint_is_there_before_the_first_report(demo, unbroken, path, tmp_path):
    def copy_first(step):
        if step.iteration == 1:
            shutil.copy(path, tmp_path / "first.h5")

    assert list(differences(gridstep.solve(demo, checkpoint=path, progress=copy_first), unbroken)) == []
    with pytest.raises(gridstep.FileError, match="holds no point yet"):
        gridstep.read_result(tmp_path / "first.h5")
    resumed = gridstep.resume(tmp_path / "first.h5")
    assert (resumed.resumed_at, list(differences(resumed, unbroken))) == (0, [])


def test_a_finished_run_is_returned_without_an_iteration(demo, unbroken, path):
    gridstep.solve(demo, checkpoint=path)
    again = gridstep.resume(path, progress=lambda _: pytest.fail("it iterated"))
    assert (again.resumed_at, list(differences(again, unbroken))) == (unbroken.iterations, [])
    assert gridstep.verify(again.case, again)


def test_limits_on_resume(demo, path):
    first = gridstep.solve(demo, checkpoint=path, time_limit=1e-9, max_iterations=5)
    assert (first.status, first.iterations) == ("stopped", 1)
    assert "time limit" in first.message
    assert f"resumed from {path}, at iteration 1" in first.message
    assert gridstep.resume(path).iterations == 5  # its own limit, not yet reached
    assert gridstep.resume(path, max_iterations=7).iterations == 7
    with h5py.File(path, "r+") as file:
        file["result"].attrs["solve_s"] = 1000.0
    last = gridstep.resume(path, time_limit=900)
    assert last.status == "optimal"
    assert last.solve_s > 1000


def test_resuming_into_another_file_leaves_the_first(demo, unbroken, path, tmp_path):
    gridstep.solve(demo, checkpoint=path, max_iterations=4)
    before = path.read_bytes()
    gridstep.resume(path, checkpoint=tmp_path / "next.h5", max_iterations=6)
    assert path.read_bytes() == before
    assert list(differences(gridstep.resume(tmp_path / "next.h5"), unbroken)) == []


def test_another_release_goes_on_from_the_point_and_says_so(demo, path, monkeypatch):
    whole = gridstep.solve(demo, controls="continuous")
    gridstep.solve(demo, controls="continuous", checkpoint=path, max_iterations=6)
    monkeypatch.setattr(keeper, "engine", lambda: "later")
    gridstep.resume(path, max_iterations=8)
    resumed = gridstep.resume(path)
    assert resumed.status == "optimal"
    assert resumed.objective == pytest.approx(whole.objective, rel=1e-5)
    assert resumed.history.objective[:6].tolist() == whole.history.objective[:6].tolist()
    assert sum("Another release" in warning for warning in resumed.warnings) == 1


def test_a_checkpoint_of_format_1_resumes(path):
    shutil.copy(DATA / "checkpoint_format_1.h5", path)
    resumed = gridstep.resume(path)
    assert (resumed.status, resumed.resumed_at) == ("optimal", 4)
    assert resumed.objective == pytest.approx(14362.62, abs=0.02)  # IPOPT's


@posix
def test_ctrl_c_inside_an_iteration_ends_in_a_checkpoint(demo, unbroken, path, monkeypatch):
    from gridstep.engine.run import Run

    def tick(run, *arguments, tick=Run.tick):
        if run.iterations == 4:
            signal.raise_signal(signal.SIGINT)
        tick(run, *arguments)

    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    with monkeypatch.context() as patch:
        patch.setattr(Run, "tick", tick)
        stopped = gridstep.solve(demo, checkpoint=path)
    assert signal.signal(signal.SIGINT, before) is signal.default_int_handler
    assert (stopped.status, stopped.iterations) == ("stopped", 5)
    assert stopped.message.startswith("Stopped by an interrupt.")
    resumed = gridstep.resume(path)
    assert (resumed.resumed_at, list(differences(resumed, unbroken))) == (5, [])


def test_an_interrupt_before_the_first_iteration_returns_no_point(demo, unbroken, path, monkeypatch):
    def interrupted(*_):
        raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr("gridstep.studies.attempt.solve_opf", interrupted)
        stopped = gridstep.solve(demo, checkpoint=path)
    assert (stopped.status, stopped.iterations) == ("stopped", 0)
    assert not gridstep.verify(demo, stopped)
    assert gridstep.solve(demo, warm_start=stopped).status == "optimal"
    assert list(differences(gridstep.resume(path), unbroken)) == []


def test_an_error_in_the_callback_reaches_the_caller_and_keeps_the_work(demo, path):
    with pytest.raises(ZeroDivisionError):
        gridstep.solve(demo, checkpoint=path, progress=lambda step: 1 / (step.iteration - 3))
    assert gridstep.resume(path).resumed_at == 3


def test_a_stopped_run_says_whether_its_point_passed_the_check(demo):
    last = gridstep.solve(demo, controls="continuous").iterations
    for iterations, passed in (1, False), (last, True):
        stopped = gridstep.solve(demo, controls="continuous", max_iterations=iterations)
        assert stopped.status == "stopped"
        assert ("passed the independent check" in stopped.message) == passed
        assert bool(gridstep.verify(demo, stopped)) == passed


def test_a_full_disk_is_reported_and_costs_neither_the_solve_nor_the_last_checkpoint(
    demo, unbroken, path, monkeypatch, caplog
):
    def half(file, data, write=Path.write_bytes):
        write(file, data[:1000])
        raise OSError(errno.ENOSPC, "")

    with monkeypatch.context() as patch:

        def fill(step):
            if step.iteration == 3:
                patch.setattr(Path, "write_bytes", half)

        result = gridstep.solve(demo, checkpoint=path, checkpoint_every=0, progress=fill, max_iterations=6)
        with pytest.raises(gridstep.FileError, match="No space left"):
            gridstep.solve(demo, checkpoint=path)
    assert result.iterations == 6
    assert (
        "No space left on device. The file still holds the checkpoint of iteration 2." in result.warnings[-1]
    )
    assert caplog.messages == [result.warnings[-1]]
    assert list(path.parent.iterdir()) == [path]
    resumed = gridstep.resume(path, checkpoint_every=30, max_iterations=10_000)
    assert (resumed.resumed_at, list(differences(resumed, unbroken))) == (2, [])


def test_a_bad_path_is_refused_before_the_work(demo, tmp_path):
    (tmp_path / "notes.txt").write_text("mine")
    for name, cause in ("no/run.h5", "no folder"), ("", "a folder"), ("notes.txt", "would be lost"):
        with pytest.raises(gridstep.FileError, match=cause):
            gridstep.solve(demo, checkpoint=tmp_path / name, progress=lambda _: pytest.fail("it iterated"))
    assert (tmp_path / "notes.txt").read_text() == "mine"


@pytest.mark.parametrize(
    "keywords",
    [
        {"checkpoint_every": 1},
        {"checkpoint": "x.h5", "checkpoint_every": -1},
        {"checkpoint": "x.h5", "checkpoint_every": float("nan")},
        {"checkpoint": 3},
        {"warm_start": 3},
        {"certify": "lp"},
        {"progress": True},
    ],
)
def test_bad_arguments_are_refused(demo, keywords):
    with pytest.raises(gridstep.OptionError, match=list(keywords)[-1]):
        gridstep.solve(demo, **keywords)


def test_a_resumed_run_is_still_certified(demo, path):
    pytest.importorskip("clarabel")
    assert (
        gridstep.solve(demo, controls="fixed", certify="soc", checkpoint=path, max_iterations=2).lower_bound
        is None
    )
    resumed = gridstep.resume(path)
    assert 0 < resumed.lower_bound <= resumed.objective
    assert resumed.certified_gap == pytest.approx(1 - resumed.lower_bound / resumed.objective)
