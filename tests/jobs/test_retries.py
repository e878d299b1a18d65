"""A fault costs a job neither its checkpoint nor its corpus."""

import errno
import io
import json
import os
import subprocess

import pytest
from grpc import StatusCode

from lengthmax.client.admin import AdminClient
from lengthmax.client.connection import Connection
from lengthmax.cluster import ClusterUnavailableError
from lengthmax.corpus import CorpusError
from lengthmax.server.jobs import JobState, Runner, trainer
from lengthmax.server.jobs import queue as queue_module
from lengthmax.server.jobs.trainer import Attempt
from lengthmax.server.store.errors import LimitError, NotStoredError
from lengthmax.v1.tokenizer_pb2 import StatsRequest
from lengthmax.v1.training_pb2 import JOB_STATE_FAILED, ReadOptions
from support.jobs import attempt, refused, request, spec, submit, succeeded, upload
from support.traffic import serving
from support.vocabularies import tiny


def raising(error):
    def fail(*_, **__):
        raise error

    return fail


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
    with monkeypatch.context() as fault:
        fault.setattr(trainer, "train", raising(error))
        for wait in (1, 2, 4):
            job = attempt(queue)
            assert (job.id, job.state) == (id, JobState.QUEUED)
            assert cause in job.warnings[-1]
            assert "private" not in job.warnings[-1]
            now[0] += wait - 0.1
            assert queue.claim() is None
            now[0] += 0.2
    assert [attempt(queue).state for _ in (id, follower)] == [JobState.SUCCEEDED] * 2


def test_a_trainer_that_cannot_be_started_is_tried_again(queue, monkeypatch):
    monkeypatch.setattr(queue_module, "INITIAL_WAIT_SECONDS", 0)
    id = submit(queue)
    with monkeypatch.context() as fault:
        fault.setattr(subprocess, "Popen", raising(OSError(errno.EAGAIN, "No more processes")))
        Runner(queue)._step()
    assert "could not be started: No more processes" in queue.get(id).warnings[0]
    assert attempt(queue).state is JobState.SUCCEEDED


def test_a_result_that_cannot_be_published_is_not_trained_again(queue, monkeypatch):
    monkeypatch.setattr(queue_module, "INITIAL_WAIT_SECONDS", 0)
    queue.submit(spec(snapshot_seconds=None), ["one of the few, one of the many"] * 5)
    with monkeypatch.context() as fault:
        fault.setattr(queue.registry, "publish", raising(OSError(errno.EIO, "Input/output error")))
        assert attempt(queue).state is JobState.QUEUED
    monkeypatch.setattr(trainer, "train", raising(AssertionError("trained again")))
    assert attempt(queue).vocabulary_id == queue.registry.catalog().id_of("default") != tiny(0).id


def test_a_job_that_runs_out_of_tries_fails_and_can_be_retried_once(open_queue, monkeypatch):
    monkeypatch.setattr(queue_module, "INITIAL_WAIT_SECONDS", 0)
    queue = open_queue(job_retries=2)
    upload_id = upload(queue, b"one of the few, one of the many")
    queue.submit(spec(upload_id=upload_id))
    with monkeypatch.context() as fault:
        fault.setattr(queue.registry, "publish", raising(OSError(errno.EIO, "Input/output error")))
        *_, failed = (attempt(queue) for _ in range(3))
    assert (failed.state, failed.error) == (JobState.FAILED, "Input/output error")
    assert queue.is_retryable(failed)

    second = queue.retry(failed.id)
    assert not queue.is_retryable(failed)
    job = attempt(queue)
    assert (job.id, job.state) == (second.id, JobState.SUCCEEDED)
    assert any("Resuming" in notice for notice in job.notices)
    with pytest.raises(NotStoredError):
        queue.uploads.files(upload_id)


def test_a_job_whose_corpus_has_changed_fails_at_once_and_keeps_its_checkpoint(
    open_queue, tmp_path, monkeypatch
):
    monkeypatch.setattr(queue_module, "INITIAL_WAIT_SECONDS", 0)
    queue, text = open_queue(corpus_dir=tmp_path), "one of the few, one of the many"
    (tmp_path / "a.txt").write_text(text)
    queue.submit(spec(paths=["a.txt"]))
    with monkeypatch.context() as fault:
        fault.setattr(queue.registry, "publish", raising(OSError(errno.EIO, "Input/output error")))
        attempt(queue)
    (tmp_path / "a.txt").write_text(text.upper())
    failed = attempt(queue)
    assert (failed.state, failed.attempts) == (JobState.FAILED, 2)
    assert "other text" in failed.error

    (tmp_path / "a.txt").write_text(text)
    queue.retry(failed.id)
    job = attempt(queue)
    assert job.state is JobState.SUCCEEDED
    assert "Resuming" in job.notices[-1]


def test_one_rollback_undoes_a_failed_job_and_its_retry(open_queue, monkeypatch):
    queue = open_queue(job_retries=0)
    submit(queue)
    with monkeypatch.context() as fault:
        fault.setattr(Attempt, "_publish_result", raising(OSError(errno.EIO, "Input/output error")))
        fault.setattr(Attempt, "_train", lambda self: self._publish_snapshot(tiny(1)))
        failed = attempt(queue)
    assert queue.registry.catalog().id_of("default") == tiny(1).id

    assert queue.retry(failed.id).snapshot_ids == [tiny(1).id]
    assert attempt(queue).vocabulary_id == queue.registry.catalog().id_of("default")
    assert queue.registry.catalog().previous_id("default") == tiny(0).id


def test_an_upload_survives_a_request_that_the_disk_had_no_room_for(queue, monkeypatch):
    upload_id = upload(queue, b"one of the few, one of the many")
    with monkeypatch.context() as fault:
        fault.setattr(
            "lengthmax.server.jobs.queue.write_record", raising(OSError(errno.ENOSPC, "Full"))
        )
        with pytest.raises(LimitError, match="disk is full"):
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
    lines = json.dumps({"body": "one of the few, one of the many"}).encode()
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


def test_only_an_admin_reads_why_a_job_failed(site):
    server = site.start("--admin-token", "secret")
    with AdminClient(Connection(server.address, token="secret")) as admin:
        upload_id = admin.upload_corpus([("a.csv", io.BytesIO(b"private,words\n1,2"))])
        job_id = admin.train(request(upload_id=upload_id))
        watched = server.admin.wait(job_id)
        assert "private" in admin.job(job_id).error
    assert "admin token" in watched.error
    _, state = server.http("/playground/state")
    stats = server.stub.Stats(StatsRequest())
    for seen in (watched, server.admin.job(job_id), server.admin.jobs(), stats, state):
        assert job_id in str(seen)
        assert "private" not in str(seen)
    assert (
        "private" in server.http("/playground/state", None, {"Authorization": "Bearer secret"})[1]
    )


def test_only_an_admin_reads_the_names_of_the_files_passed_over(site, tmp_path):
    corpus = tmp_path / "corpus"
    corpus.mkdir()
    (corpus / "notes.txt").write_text("one of the few, one of the many")
    (corpus / "private.png").write_bytes(b"\x89PNG\r\n\x1a\n\0")
    server = site.start("--admin-token", "secret", "--corpus-dir", corpus)
    with AdminClient(Connection(server.address, token="secret")) as admin:
        job = succeeded(admin, admin.train(request(paths=["."])))
    assert "private.png" in job.notices[0]
    withheld, read = server.admin.job(job.id).notices
    assert "admin token" in withheld
    assert read == job.notices[1]
    assert "private" not in str(server.stub.Stats(StatsRequest()))
