"""A fault costs a job neither its checkpoint nor its corpus."""

import errno
import io
import json
import os
import subprocess
from unittest import mock

import pytest
from grpc import StatusCode

from lengthmax.cluster import ClusterUnavailableError
from lengthmax.corpus import CorpusError
from lengthmax.server.jobs import JobState, Runner
from lengthmax.server.jobs import attempt as trainer
from lengthmax.server.jobs import queue as queue_module
from lengthmax.server.jobs.attempt import Attempt
from lengthmax.server.store.errors import LimitError, NotStoredError
from lengthmax.v1.training_pb2 import JOB_STATE_FAILED, ReadOptions
from support.jobs import attempt, refused, request, spec, submit, succeeded, upload
from support.traffic import serving
from support.vocabularies import tiny

TEXT = "one of the few, one of the many"


def failing(owner, name, error=None):
    """Within the block, the function raises `error`, or else an error of the storage."""
    return mock.patch.object(owner, name, side_effect=error or OSError(errno.EIO, "I/O error"))


@pytest.fixture
def no_wait(monkeypatch):
    monkeypatch.setattr(queue_module, "INITIAL_WAIT_SECONDS", 0)


def storage_error_in_the_corpus():
    error = CorpusError("private.txt: Input/output error")
    error.__cause__ = OSError(errno.EIO, os.strerror(errno.EIO))
    return error


@pytest.mark.parametrize(
    ("error", "cause"),
    [
        (OSError(errno.ENOSPC, "No space left on device"), "disk is full"),
        (OSError(errno.ESTALE, "Stale file handle"), "Stale file handle"),
        (storage_error_in_the_corpus(), "Input/output error"),
        (ClusterUnavailableError("cannot reach Ray"), "Ray cluster is unavailable"),
    ],
)
def test_a_transient_error_makes_a_job_wait_longer_each_time(queue, monkeypatch, error, cause):
    now = [1e9]
    monkeypatch.setattr("time.time", lambda: now[0])
    id = submit(queue)
    now[0] += 1
    follower = submit(queue)
    with failing(trainer, "train", error):
        for wait in (1, 2, 4):
            job = attempt(queue)
            assert (job.id, job.state) == (id, JobState.QUEUED)
            assert cause in job.warnings[-1]
            assert "private" not in job.warnings[-1]
            now[0] += wait - 0.1
            assert queue.claim() is None
            now[0] += 0.2
    assert [attempt(queue).state for _ in (id, follower)] == [JobState.SUCCEEDED] * 2


def test_a_trainer_that_cannot_be_started_is_tried_again(queue, no_wait):
    id = submit(queue)
    with failing(subprocess, "Popen", OSError(errno.EAGAIN, "No more processes")):
        Runner(queue)._step()
    assert "could not be started: No more processes" in queue.get(id).warnings[0]
    assert attempt(queue).state is JobState.SUCCEEDED


def test_a_result_that_cannot_be_published_is_not_trained_again(queue, no_wait):
    queue.submit(spec(snapshot_seconds=None), [TEXT] * 5)
    with failing(queue.registry, "publish"):
        assert attempt(queue).state is JobState.QUEUED
    with failing(trainer, "train", AssertionError("trained again")):
        job = attempt(queue)
    assert job.vocabulary_id == queue.registry.catalog().id_of("default") != tiny(0).id


def test_a_job_that_runs_out_of_tries_fails_and_can_be_retried_once(open_queue, no_wait):
    queue = open_queue(job_retries=2)
    upload_id = upload(queue, TEXT.encode())
    queue.submit(spec(upload_id=upload_id))
    with failing(queue.registry, "publish"):
        *_, failed = (attempt(queue) for _ in range(3))
    assert (failed.state, failed.error) == (JobState.FAILED, "I/O error")
    assert queue.is_retryable(failed)

    second = queue.retry(failed.id)
    assert not queue.is_retryable(failed)
    job = attempt(queue)
    assert (job.id, job.state) == (second.id, JobState.SUCCEEDED)
    assert any("Resuming" in notice for notice in job.notices)
    with pytest.raises(NotStoredError):
        queue.uploads.files(upload_id)


@pytest.fixture
def interrupted(open_queue, tmp_path, no_wait):
    """A queue whose one job, on `a.txt`, waits with a checkpoint. Also that job's work folder."""
    queue = open_queue(corpus_dir=tmp_path)
    (tmp_path / "a.txt").write_text(TEXT)
    queue.submit(spec(paths=["a.txt"]))
    with failing(queue.registry, "publish"):
        return queue, queue.work_folder(attempt(queue).id)


@pytest.mark.parametrize("change", ["other text", "other settings (score was"])
def test_a_job_that_does_not_match_its_checkpoint_fails_at_once_and_keeps_it(
    interrupted, tmp_path, change
):
    queue, work = interrupted
    corpus, stored_spec = tmp_path / "a.txt", work.spec.read_text()
    if change == "other text":
        corpus.write_text(TEXT.upper())
    else:
        work.spec.write_text(stored_spec.replace('"symbols"', '"bytes"'))
    failed = attempt(queue)
    assert (failed.state, failed.attempts) == (JobState.FAILED, 2)
    assert change in failed.error
    assert "vocab retry" in failed.error
    assert str(tmp_path) not in failed.error
    assert "--checkpoint-dir" not in failed.error

    corpus.write_text(TEXT)
    queue.failed_folder(failed.id).spec.write_text(stored_spec)
    queue.retry(failed.id)
    job = attempt(queue)
    assert job.state is JobState.SUCCEEDED
    assert "Resuming" in job.notices[-1]


@pytest.mark.parametrize(
    ("content", "words"),
    [("{", "is damaged"), ('{"format": "lengthmax-checkpoint", "version": 99}', "a newer")],
)
def test_an_unreadable_checkpoint_is_reported_without_the_servers_path(
    interrupted, tmp_path, content, words
):
    queue, work = interrupted
    (work.checkpoint / "checkpoint.json").write_text(content)
    job = attempt(queue)
    told = " ".join([job.error, *job.warnings])
    assert words in told
    assert str(tmp_path) not in told


def test_one_rollback_undoes_a_failed_job_and_its_retry(open_queue):
    queue = open_queue(job_retries=0)
    submit(queue)
    with (
        failing(Attempt, "_publish_result"),
        mock.patch.object(Attempt, "_train", lambda self: self._publish_snapshot(tiny(1))),
    ):
        failed = attempt(queue)
    assert queue.registry.catalog().id_of("default") == tiny(1).id

    assert queue.retry(failed.id).snapshot_ids == [tiny(1).id]
    assert attempt(queue).vocabulary_id == queue.registry.catalog().id_of("default")
    assert queue.registry.catalog().previous_id("default") == tiny(0).id


def test_an_upload_survives_a_request_that_the_disk_had_no_room_for(queue):
    upload_id = upload(queue, TEXT.encode())
    full = failing(queue_module, "write_record", OSError(errno.ENOSPC, "Full"))
    with full, pytest.raises(LimitError, match="disk is full"):
        queue.submit(spec(upload_id=upload_id))
    queue.clean_up()
    queue.submit(spec(upload_id=upload_id))
    assert attempt(queue).state is JobState.SUCCEEDED


def test_only_the_latest_failures_are_kept_and_they_hold_up_no_upload(open_queue):
    queue = open_queue(max_failed_jobs=2, max_uploads=1)
    jobs = []
    for _ in range(3):
        queue.submit(spec(upload_id=upload(queue, b"\xe9 is not UTF-8")))
        jobs.append(attempt(queue))
    assert [job.state for job in jobs] == [JobState.FAILED] * 3
    assert [queue.is_retryable(job) for job in jobs] == [False, True, True]

    queue.discard(jobs[1].id)
    queue.cancel(jobs[2].id)
    assert [queue.is_retryable(job) for job in jobs] == [False, False, True]
    assert [path.name for path in queue.registry.folder.uploads.iterdir()] == [jobs[2].upload_id]


def test_a_killed_job_resumes_after_a_retry(site, documents, expected_id):
    server = site.start("--checkpoint-seconds", 0.001)
    site.tripwire.set("os.rename", "*/checkpoint.json", "kill", skip=2, once=False)
    failed = server.admin.wait(server.admin.train(request(texts=documents)))
    assert (failed.state, failed.retryable) == (JOB_STATE_FAILED, True)

    site.tripwire.clear()
    job = succeeded(server.admin, server.admin.retry(failed.id))
    assert job.vocabulary_id == serving(server.stub) == expected_id
    assert any("after step 6 " in notice for notice in job.notices)
    for id in (failed.id, job.id):
        with refused(StatusCode.FAILED_PRECONDITION, "cannot be retried"):
            server.admin.retry(id)


def test_the_upload_of_a_failed_job_serves_a_corrected_request(server):
    lines = json.dumps({"body": TEXT}).encode()
    upload_id = server.admin.upload_corpus([("a.jsonl", io.BytesIO(lines))])
    fields = {"upload_id": upload_id, "store_only": True}
    assert "--text-column" in server.admin.wait(server.admin.train(request(**fields))).error
    corrected = request(**fields, read_options=ReadOptions(text_column="body"))
    succeeded(server.admin, server.admin.train(corrected))


def test_an_accepted_job_has_its_name_reserved(site, expected_id):
    server = site.start("--max-names", 2)
    site.tripwire.hold_trainers()
    job_id = server.admin.train(request(name="reserved"))
    with refused(StatusCode.RESOURCE_EXHAUSTED, "--max-names"):
        server.admin.activate("default", "latecomer")
    with refused(StatusCode.RESOURCE_EXHAUSTED, "--max-names"):
        server.admin.train(request(name="latecomer"))
    site.start("--max-running-jobs", 0).admin.activate("default", "from-a-laxer-replica")
    site.tripwire.clear()
    succeeded(server.admin, job_id)
    assert serving(server.stub, "reserved") == expected_id
