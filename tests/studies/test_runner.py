import multiprocessing
import os
import shutil
import signal
import sqlite3
import threading
from concurrent.futures import ProcessPoolExecutor
from contextlib import closing
from pathlib import Path

import pytest

from gridstep import FileError, OptionError
from gridstep.studies.running.runner import Failure, Journal, run_items

DATA = Path(__file__).parent.parent / "io" / "data"
SUMS = [0, 1, 3, Failure("ValueError: three"), 4, 9, 15, 22, 8, 17]  # in chains of 4
forking = pytest.mark.skipif(os.name != "posix", reason="needs fork")
pytestmark = pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")


def running_sum(done, item, worker):
    done.append(item)
    if item == 3:
        raise ValueError("three")
    worker.handover = (worker.handover or 0) + item
    return worker.handover


def dying(_, item, worker):
    if item == 5:
        os.kill(os.getpid(), signal.SIGKILL)
    return running_sum([], item, worker)


@pytest.mark.parametrize(("threads", "chunk"), [(1, 1), (3, 1), (2, 3)])
def test_values_come_in_order_and_a_failure_ends_nothing(threads, chunk):
    reports = []
    out = run_items(
        running_sum,
        [],
        range(10),
        chain=4,
        chunk=chunk,
        threads=threads,
        progress=lambda *r: reports.append(r),
    )
    assert (out.values, out.stopped) == (SUMS, None)
    assert (reports[0], reports[-1], sorted(reports)) == ((0, 10), (10, 10), reports)


def test_items_are_drawn_only_as_they_are_needed():
    drawn, ahead = [], []

    class Lazy:
        def __len__(self):
            return 200

        def __getitem__(self, number):
            drawn.append(number)
            return 0

    run_items(running_sum, [], Lazy(), threads=2, progress=lambda done, _: ahead.append(len(drawn) - done))
    assert max(ahead) <= 4


@pytest.mark.parametrize("how", ["progress", "time"])
def test_a_stop_reaches_into_a_running_item(how):
    began = threading.Event()

    def endless(_, item, worker):
        began.set()
        while True:
            worker.poll()

    stop = {"progress": lambda *_: began.is_set()} if how == "progress" else {"time_limit": 0.01}
    out = run_items(endless, None, range(5), threads=1, **stop)
    assert out.values == [None] * 5
    assert how in out.stopped


@forking
def test_a_process_pool_gets_the_shared_data_a_few_times_and_not_with_every_item():
    sent = []

    class Counted(list):
        def __reduce__(self):
            sent.append(1)
            return list, ()

    with ProcessPoolExecutor(2, multiprocessing.get_context("fork")) as pool:
        assert run_items(running_sum, Counted(), range(200), chain=4, executor=pool).values[:8] == SUMS[:8]
    assert 1 <= len(sent) < 20


@forking
def test_a_broken_pool_stops_the_batch_and_keeps_what_was_done():
    with ProcessPoolExecutor(1, multiprocessing.get_context("fork")) as pool:
        out = run_items(dying, None, range(10), chain=10, executor=pool)
    assert "loss of the workers" in out.stopped
    assert out.values == [*SUMS[:4], 7, *[None] * 5]


@forking
def test_a_killed_batch_redoes_nothing_that_it_had_reported(tmp_path):
    def doomed():
        die = lambda done, _: done == 6 and os.kill(os.getpid(), signal.SIGKILL)  # noqa: E731
        run_items(
            running_sum,
            [],
            range(10),
            chain=4,
            journal=Journal(tmp_path / "j", "job"),
            progress=die,
            threads=1,
        )

    child = multiprocessing.get_context("fork").Process(target=doomed)
    child.start()
    child.join()
    assert child.exitcode == -signal.SIGKILL
    done = []
    out = run_items(running_sum, done, range(10), chain=4, journal=Journal(tmp_path / "j", "job"))
    assert (out.values, out.resumed, len(done)) == (SUMS, 6, 4)
    assert list(tmp_path.iterdir()) == [tmp_path / "j"]


@pytest.fixture
def journal(tmp_path):
    """Of the first six items."""
    return Path(shutil.copy(DATA / "journal_format_1.sqlite", tmp_path / "j"))


def resumed(path, job="job"):
    return run_items(running_sum, [], range(10), chain=4, journal=Journal(path, job))


def test_a_journal_of_format_1_resumes(journal):
    assert resumed(journal)[:3] == (SUMS, None, 5)


@pytest.mark.parametrize(
    ("edit", "cause"),
    [
        ("UPDATE job SET fingerprint = 'other'", "another job"),
        ("PRAGMA user_version = 2", "newer release"),
        ("PRAGMA application_id = 0", "not the journal"),
        ("UPDATE item SET crc32 = 1", "damaged"),
    ],
)
def test_a_wrong_journal_is_refused_and_left_as_it_is(journal, edit, cause):
    with closing(sqlite3.connect(journal)) as database, database:
        database.execute(edit)
    before = journal.read_bytes()
    with pytest.raises(FileError, match=cause):
        resumed(journal)
    assert journal.read_bytes() == before


def test_a_cut_or_foreign_or_busy_journal_is_refused(journal):
    with Journal(journal, "job"), pytest.raises(FileError, match="another batch is using"):
        resumed(journal)
    for data, cause in (
        (journal.read_bytes()[:5000], "cut short"),
        (b"my notes", "not the journal"),
        (b"x", "not the journal"),
    ):
        journal.write_bytes(data)
        with pytest.raises(FileError, match=cause):
            resumed(journal)
        assert journal.read_bytes() == data


def test_a_full_journal_is_reported_and_the_batch_goes_on(tmp_path):
    kept = Journal(tmp_path / "j", "job")

    def fill(done, _):
        if done == 0:
            kept._database.execute("PRAGMA max_page_count = 12")

    out = run_items(lambda _, item, worker: "x" * 10_000, None, range(10), journal=kept, progress=fill)
    assert (out.stopped, None in out.values) == (None, False)
    assert "disk is full" in out.warnings[0]
    assert 0 < run_items(lambda *_: "", None, range(10), journal=Journal(tmp_path / "j", "job")).resumed < 10


def test_bad_executors_are_refused():
    for keywords in {"executor": 4}, {"executor": 4, "scheduler": "tcp://127.0.0.1:1"}:
        with pytest.raises(OptionError, match="executor"):
            run_items(running_sum, [], range(3), **keywords)
