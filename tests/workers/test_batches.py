from mdcw_archive.results import Watcher
from mdcw_archive.workers.jobs import Resources
from mdcw_archive.workers.pool import BATCH
from mdcw_archive.workers.runner import Runner
from tests.workers.jobs import Scripted


def test_every_job_of_a_batch_is_reported_in_order_even_if_its_worker_dies():
    jobs = [Scripted(str(number), dies=number == BATCH + 7) for number in range(2 * BATCH + 3)]
    results = list(Runner(Resources(2), Watcher(), batched=True).run(jobs, []))
    assert [result.path for result in results] == [job.path for job in jobs]
    assert [result.ok for result in results] == [True] * BATCH + [False] * BATCH + [True] * 3
