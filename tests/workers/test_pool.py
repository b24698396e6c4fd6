from itertools import pairwise

import psutil
import pytest

from mdcw_archive.results import Watcher
from mdcw_archive.workers import pool
from mdcw_archive.workers.jobs import Resources
from tests.workers.jobs import Littering, Scripted

GIB = 1 << 30


@pytest.fixture(autouse=True)
def ten_gibibytes(monkeypatch):
    monkeypatch.setattr(pool, "usable_memory", lambda: 10 * GIB)


def results_of(jobs, size, watcher=None):
    ends = dict(pool.Pool(jobs, size, watcher or Watcher(), Resources()).run())
    return [ends[index].result for index in range(len(jobs))]


def test_a_worker_that_dies_fails_only_its_file():
    jobs = [Scripted(str(index), 4 * GIB, dies=index in (1, 2)) for index in range(5)]
    results = results_of(jobs, 2)
    assert [result.ok for result in results] == [True, False, False, True, True]
    assert results[1].message == "its worker process died (signal 9)"


def test_a_worker_frees_what_each_job_leaves_behind():
    assert [result.message for result in results_of([Littering(name) for name in "abc"], 1)] == ["0"] * 3


def test_large_jobs_take_turns_and_get_the_idle_cores():
    results = results_of([Scripted(str(index), 7 * GIB) for index in range(3)], 3)
    grants = sorted(tuple(map(float, result.message.split())) for result in results)
    assert [threads for threads, _, _ in grants] == [3, 3, 3]
    assert all(one[2] <= other[1] for one, other in pairwise(grants))


def test_a_job_larger_than_memory_is_refused_alone():
    huge, small = results_of([Scripted("huge", 11 * GIB), Scripted("small")], 1)
    assert (huge.ok, small.ok) == (False, True)
    assert "11,264 MiB" in huge.message


def test_progress_moves_within_a_file():
    steps = []

    class Listener(Watcher):
        def advance(self, files, work):
            steps.append((files, work))

    results_of([Scripted("a")], 1, Listener())
    assert steps == [(0, 25), (1, 75)]


def test_workers_are_few_and_end_with_the_run():
    before = set(psutil.Process().children())
    ends = pool.Pool([Scripted(str(index)) for index in range(100)], 2, Watcher(), Resources()).run()
    next(ends)
    assert len(set(psutil.Process().children()) - before) == 2
    ends.close()
    assert set(psutil.Process().children()) == before
