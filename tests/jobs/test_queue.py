"""The queue's rules, with no server and no training."""

import os
import time

import pytest

from lengthmax.server.jobs import JobState
from lengthmax.server.jobs import queue as queue_module
from lengthmax.server.jobs.attempt import Attempt
from lengthmax.server.jobs.uploads import UNUSED_SECONDS
from lengthmax.server.store.errors import DamagedError, NotStoredError, StateError
from support.jobs import spec, submit, upload
from support.vocabularies import tiny


def test_jobs_start_in_order_within_the_limit_and_one_to_a_name(queue):
    a1, a2, b, _ = (submit(queue, name) for name in "aabc")
    first, second = queue.claim(), queue.claim()
    assert (first.job_id, second.job_id, queue.claim()) == (a1, b, None)
    queue.end(a1, JobState.SUCCEEDED)
    third = queue.claim()
    assert third.job_id == a2
    for claim in (first, second, third):
        claim.lock.close()


def test_a_job_that_keeps_losing_its_server_is_given_up(queue):
    id = submit(queue)
    while claim := queue.claim():
        claim.lock.close()
    job = queue.get(id)
    assert (job.state, job.attempts) == (JobState.FAILED, queue_module.MAX_ATTEMPTS)


@pytest.mark.parametrize("step", ["_publish_snapshot", "_publish_result"])
def test_a_cancelled_job_publishes_nothing(queue, step):
    id = submit(queue)
    queue.cancel(id)
    with pytest.raises(queue_module.JobEndedError):
        getattr(Attempt(queue, id), step)(tiny(1))
    assert list(queue.registry.catalog().vocabularies) == [tiny(0).id]


def test_a_job_that_starts_over_does_not_take_its_name_back(queue):
    id = submit(queue)
    for number in (5, 9, 5, 7):
        Attempt(queue, id)._publish_snapshot(tiny(number))
    assert queue.registry.catalog().id_of("default") == tiny(9).id


def test_cancelling_a_finished_job_changes_nothing(queue):
    id = submit(queue)
    Attempt(queue, id).run()
    job = queue.get(id)
    assert (job.state, job.vocabulary_id) == (
        JobState.SUCCEEDED,
        queue.registry.catalog().id_of(""),
    )
    assert queue.cancel(id) == job


def test_only_the_latest_finished_jobs_are_kept(queue, monkeypatch):
    monkeypatch.setattr(queue_module, "FINISHED_JOBS_KEPT", 2)
    waiting = submit(queue)
    finished = [queue.cancel(submit(queue)).id for _ in range(4)]
    assert [job.id for job in queue.all()] == [waiting, *finished[-2:]]


def test_a_bad_record_blocks_no_other_job(queue):
    damaged, newer, sound = (submit(queue) for _ in range(3))
    (queue.registry.folder.jobs / f"{damaged}.json").write_text("{")
    (queue.registry.folder.jobs / f"{newer}.json").write_text('{"version": 3}')
    with pytest.raises(DamagedError):
        queue.get(damaged)
    queue.clean_up()
    assert [job.id for job in queue.all()] == [sound]
    assert {path.name for path in queue.registry.folder.queue.iterdir()} == {newer, sound}


def test_paths_need_a_corpus_folder(queue):
    with pytest.raises(StateError, match="--corpus-dir"):
        queue.submit(spec(paths=["a.txt"]))


def test_an_upload_lasts_while_it_is_fresh_or_needed(queue):
    fresh, stale, needed = (upload(queue) for _ in range(3))
    jobs = [queue.submit(spec(upload_id=needed)).id for _ in range(2)]
    for id in (stale, needed):
        long_ago = time.time() - UNUSED_SECONDS - 1
        os.utime(queue.registry.folder.uploads / id / "upload.json", (long_ago, long_ago))
    arriving, orphaned = queue.uploads.begin(), queue.uploads.begin()
    orphaned.close(keep=True)
    queue.cancel(jobs[0])
    queue.clean_up()
    kept = {path.name for path in queue.registry.folder.uploads.iterdir()}
    assert kept == {fresh, needed, arriving.id}

    arriving.close(keep=False)
    queue.cancel(jobs[1])
    with pytest.raises(NotStoredError):
        queue.uploads.files(needed)


def test_a_server_that_runs_no_jobs_leaves_them_to_another(open_queue):
    serving, training = open_queue(max_running_jobs=0), open_queue()
    id = submit(serving)
    assert serving.claim() is None
    claim = training.claim()
    with claim.lock:
        assert claim.job_id == id
