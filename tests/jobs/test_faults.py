"""Kills, restarts, cancellation and a full disk, on real servers."""

import io
import os
import resource
import signal

import psutil
import pytest
from grpc import StatusCode

from lengthmax import Tokenizer
from lengthmax.v1.training_pb2 import JOB_STATE_CANCELLED, JOB_STATE_FAILED, JOB_STATE_RUNNING
from support.jobs import refused, request, succeeded, wait_for_exit, wait_until_empty
from support.server import wait_until
from support.traffic import decoded, serving, traffic
from support.vocabularies import tiny


def test_a_trainer_killed_in_mid_publish_resumes_to_the_same_id(site, expected_id):
    server = site.start("--checkpoint-seconds", 0.001)
    with traffic(server.stub) as flow:
        site.tripwire.set("os.rename", "*/catalog.json", "kill", skip=2)
        job = succeeded(server.admin, server.admin.train(request(snapshot_seconds=0)))
        flow.wait_for(expected_id)
    assert (job.vocabulary_id, job.attempts) == (expected_id, 2)
    assert any("resum" in notice.lower() for notice in job.notices)
    assert len(set(job.snapshot_ids)) == len(job.snapshot_ids)


def test_a_trainer_that_is_always_killed_fails_its_job(server):
    with traffic(server.stub):
        server.site.tripwire.set("open", "*/spec.json", "kill", once=False)
        job = server.admin.wait(server.admin.train(request()))
    assert (job.state, job.attempts) == (JOB_STATE_FAILED, 3)
    assert "killed by signal 9" in job.error
    assert serving(server.stub) == tiny(0).id


def test_a_server_killed_in_mid_publish_loses_no_id_and_no_job(site, expected_id):
    server = site.start("--checkpoint-seconds", 0.001)
    with traffic(server.stub, may_fail_with=[StatusCode.UNAVAILABLE]) as flow:
        site.tripwire.set("os.rename", "*/catalog.json", "kill-parent", skip=3)
        job_id = server.admin.train(request(snapshot_seconds=0))
        assert server.wait() == -signal.SIGKILL

    restarted = site.start()
    with traffic(restarted.stub):
        job = succeeded(restarted.admin, job_id)
    assert (job.vocabulary_id, job.attempts) == (expected_id, 2)
    for id, (text, ids) in flow.samples.items():
        assert decoded(restarted.stub, ids, id) == text
    for stored in restarted.admin.vocabularies():
        assert Tokenizer.from_bytes(restarted.admin.download(stored.id)).id == stored.id
    assert not list(site.state.glob("*.partial"))


@pytest.mark.parametrize("signal_number", [signal.SIGTERM, signal.SIGKILL])
def test_a_replica_takes_over_the_job_of_one_that_went(site, documents, expected_id, signal_number):
    first = site.start()
    site.tripwire.hold_trainers()
    job_id = first.admin.train(request(texts=documents))
    trainer = site.tripwire.wait()
    second = site.start()
    assert second.admin.job(job_id).attempts == 1

    first.process.send_signal(signal_number)
    wait_for_exit(trainer)
    site.tripwire.clear()
    job = succeeded(second.admin, job_id)
    assert (job.vocabulary_id, job.attempts) == (expected_id, 2)


def test_cancel_stops_even_a_trainer_that_is_stuck(server):
    server.site.tripwire.hold_trainers()
    running, queued = server.admin.train(request()), server.admin.train(request())
    trainer = server.site.tripwire.wait()
    assert server.admin.job(running).state == JOB_STATE_RUNNING

    assert server.admin.cancel(queued).state == JOB_STATE_CANCELLED
    assert server.admin.cancel(running).state == JOB_STATE_CANCELLED
    wait_for_exit(trainer)
    wait_until_empty(server.site.state / "queue")
    assert server.admin.cancel(queued).attempts == 0
    assert serving(server.stub) == tiny(0).id


def test_the_trainer_has_a_lower_priority(server):
    server.site.tripwire.hold_trainers()
    server.admin.train(request())
    niceness = os.getpriority(os.PRIO_PROCESS, server.site.tripwire.wait())
    assert niceness == min(os.getpriority(os.PRIO_PROCESS, server.process.pid) + 10, 19)


def test_a_failed_job_says_why_and_leaves_serving_alone(server):
    before = server.admin.vocabularies()
    with traffic(server.stub):
        job = server.admin.wait(server.admin.train(request(paths=["broken.jsonl"])))
    assert job.state == JOB_STATE_FAILED
    assert "broken.jsonl" in job.error
    assert "--skip-invalid" in job.error
    assert server.admin.vocabularies() == before


def test_the_log_does_not_quote_a_corpus_that_cannot_be_read(server):
    upload_id = server.admin.upload_corpus([("no-header.csv", io.BytesIO(b"private,words\n1,2"))])
    job = server.admin.wait(server.admin.train(request(upload_id=upload_id)))
    assert "private" in job.error
    wait_until(lambda: job.id in [line["job"] for line in server.logged("job failed")])
    assert "private" not in "".join(server.lines)


def test_a_script_beside_the_server_is_not_imported_by_its_trainer(
    site, corpus_dir, expected_id, tmp_path, monkeypatch
):
    monkeypatch.chdir(tmp_path)
    server = site.start("--corpus-dir", os.path.relpath(corpus_dir))
    (tmp_path / "tokenize.py").write_text("raise SystemExit('not the standard module')")
    assert succeeded(server.admin, server.admin.train(request())).vocabulary_id == expected_id


@pytest.mark.skipif(not hasattr(psutil.Process, "rlimit"), reason="needs Linux's prlimit")
def test_a_full_disk_gives_errors_and_damages_nothing(site, documents, expected_id):
    """A limit on file size fails writes part way, as a full disk does, and needs no privileges."""
    server = site.start()
    process = psutil.Process(server.process.pid)
    _, hard = unlimited = process.rlimit(resource.RLIMIT_FSIZE)
    large = Tokenizer.from_tokens(f"token number {at}" for at in range(10_000)).to_bytes()
    with traffic(server.stub):
        process.rlimit(resource.RLIMIT_FSIZE, (100_000, hard))
        with refused(StatusCode.RESOURCE_EXHAUSTED, "disk is full"):
            server.admin.upload(large, "default")
        with refused(StatusCode.RESOURCE_EXHAUSTED, "disk is full"):
            server.admin.upload_corpus([("large.txt", io.BytesIO(large))])
        with refused(StatusCode.RESOURCE_EXHAUSTED, "disk is full"):
            server.admin.train(request(texts=documents))
        job_id = server.admin.train(request())
        (warning, *_) = wait_until(lambda: server.admin.job(job_id).warnings)
        assert "disk is full" in warning
    assert [stored.id for stored in server.admin.vocabularies()] == [tiny(0).id]
    wait_until_empty(site.state / "uploads")

    process.rlimit(resource.RLIMIT_FSIZE, unlimited)
    assert succeeded(server.admin, job_id).vocabulary_id == expected_id
    wait_until_empty(site.state / "queue")
