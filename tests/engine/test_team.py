"""Threads that share the parts of a kernel."""

import threading

import pytest

from gridstep.engine.team import Team


@pytest.fixture(autouse=True)
def no_thread_is_left():
    before = set(threading.enumerate())
    yield
    assert set(threading.enumerate()) <= before


@pytest.mark.parametrize("threads", [1, 2, 3, None])
def test_each_part_runs_once_and_results_come_in_order(threads):
    with Team(threads) as team:
        for parts in 1, 8, 2, 5:
            ran = []
            results = team.map(lambda log, part: log.append(part) or 10 * part, parts, ran)
            assert results == [10 * part for part in range(parts)] and sorted(ran) == list(range(parts))


def test_parts_run_side_by_side():
    meeting = threading.Barrier(3, timeout=30)
    with Team(3) as team:
        assert sorted(team.map(lambda part: meeting.wait(), 3)) == [0, 1, 2]


@pytest.mark.parametrize(("threads", "parts"), [(1, 4), (4, 1)])
def test_no_helper_starts_without_need(threads, parts):
    with Team(threads) as team:
        assert set(team.map(lambda part: threading.current_thread(), parts)) == {threading.current_thread()}


@pytest.mark.parametrize("error", [ValueError, IndexError])
@pytest.mark.parametrize("in_caller", [True, False])
def test_an_error_reaches_the_caller_once_all_parts_are_done_and_the_team_goes_on(error, in_caller):
    meeting, caller, finished = threading.Barrier(2, timeout=30), threading.current_thread(), []

    def kernel(part):
        meeting.wait()
        if (threading.current_thread() is caller) == in_caller:
            raise error("in a part")
        finished.append(part)

    with Team(2) as team:
        with pytest.raises(error, match="in a part"):
            team.map(kernel, 2)
        assert len(finished) == 1
        assert team.map(abs, 2) == [0, 1]


def test_an_error_in_the_block_ends_the_helpers():
    with pytest.raises(KeyboardInterrupt), Team(3) as team:
        team.map(abs, 3)
        raise KeyboardInterrupt
