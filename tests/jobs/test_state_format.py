"""State folders of the first release open for ever, and can be shared with its replicas.

Never regenerate the fixtures.
"""

import io
import json
import shutil
import time
from pathlib import Path

import pytest

from lengthmax.client.admin import AdminClient
from lengthmax.server.jobs import JobQueue, JobSettings, JobState
from lengthmax.server.jobs.trainer import Attempt
from lengthmax.server.store import Shelf, StateFolder
from lengthmax.v1.training_pb2 import ReadOptions, TrainSettings
from support.jobs import request, succeeded, wait_until_empty
from support.server import running_server
from support.vocabularies import tiny

FIXTURE = Path(__file__).parents[1] / "fixtures" / "state-v1"
HALF_DONE = FIXTURE.with_name("half-done-v1")


def test_version_1_serves_its_vocabularies_and_runs_its_queued_jobs(tmp_path):
    shelf = Shelf(StateFolder(shutil.copytree(FIXTURE, tmp_path / "state")))
    shelf.seed()
    catalog = shelf.catalog()
    assert shelf.load(catalog.id_of("default")).id == tiny(1).id
    assert shelf.load(catalog.previous_id("default")).id == tiny(0).id

    queue = JobQueue(shelf)
    (finished,) = (job for job in queue.list() if job.finished)
    assert (finished.vocabulary_id, finished.progress.stage) == (tiny(1).id, "done")
    while claim := queue.claim():
        with claim.lock:
            Attempt(queue, claim.job_id).run()
    assert [job.state for job in queue.list()] == [JobState.SUCCEEDED] * 3
    assert set(shelf.catalog().names) == {"default", "uploaded", "inline"}


def test_half_done_jobs_resume_on_their_old_choice_of_files(tmp_path):
    shelf = Shelf(StateFolder(shutil.copytree(HALF_DONE / "state", tmp_path / "state")))
    queue = JobQueue(shelf, JobSettings(corpus_dir=HALF_DONE / "corpus"))
    while claim := queue.claim():
        with claim.lock:
            Attempt(queue, claim.job_id).run()
    for job, documents in zip(queue.list(), (41, 40), strict=True):
        assert (job.state, job.warnings) == (JobState.SUCCEEDED, [])
        assert job.notices == [
            f"Read 0.0 MB in {documents} documents; training uses all of it.",
            "Resuming from the checkpoint after step 9 of 25.",
        ]
        assert shelf.catalog().id_of(job.name) == job.vocabulary_id


def keys(path):
    """The fields of a record, and of the objects in it."""
    record = json.loads(path.read_text())
    return {key: set(value) if isinstance(value, dict) else None for key, value in record.items()}


@pytest.fixture(scope="module")
def accepting(tmp_path_factory):
    """A server that only accepts jobs, and its state folder."""
    state = tmp_path_factory.mktemp("state")
    flags = ("--state-dir", state, "--corpus-dir", HALF_DONE / "corpus", "--max-running-jobs", 0)
    with running_server(*flags) as server, AdminClient(server.address) as admin:
        yield admin, state


def test_a_plain_job_is_written_as_the_first_release_wrote_it(accepting):
    admin, state = accepting
    id = admin.train(request(paths=["data"]))
    assert keys(state / "queue" / id / "order.json") == keys(
        next(FIXTURE.glob("queue/*/order.json"))
    )
    assert keys(state / "jobs" / f"{id}.json").keys() == keys(next(FIXTURE.glob("jobs/*"))).keys()
    admin.cancel(id)


@pytest.mark.parametrize(
    "fields",
    [
        {"paths": ["."]},
        {"paths": ["data"], "read_options": ReadOptions(exclude=["*.md"])},
        {"paths": ["data"], "read_options": ReadOptions(text_column="messages[].content")},
        {"paths": ["data"], "settings": TrainSettings(rule="words")},
        {"paths": ["data"], "settings": TrainSettings(joins=[">"])},
    ],
    ids=["side file", "new option", "column path", "new rule", "new setting"],
)
def test_a_job_that_the_first_release_would_get_wrong_is_out_of_its_queue(accepting, fields):
    admin, state = accepting
    id = admin.train(request(**fields))
    assert [path.parent.name for path in state.glob(f"queue*/{id}")] == ["queue-v2"]
    assert json.loads((state / "jobs" / f"{id}.json").read_text())["version"] == 1
    admin.cancel(id)


def test_the_first_release_cannot_overtake_such_a_job_under_its_name(accepting):
    admin, state = accepting
    ids = [
        admin.train(request(paths=["data"], settings=TrainSettings(rule="words"))),
        admin.train(request(paths=["data"])),
        admin.train(request(paths=["data"], name="other")),
    ]
    queues = [path.parent.name for id in ids for path in state.glob(f"queue*/{id}")]
    assert queues == ["queue-v2", "queue-v2", "queue"]
    for id in ids:
        admin.cancel(id)


def test_such_a_job_runs_and_its_upload_does_not_look_stale_meanwhile(site):
    accepting = site.start("--max-running-jobs", 0)
    records = io.BytesIO(json.dumps([{"text": "one of the few, one of the many"}] * 3).encode())
    upload_id = accepting.admin.upload_corpus([("array.json", records)])
    id = accepting.admin.train(request(upload_id=upload_id))
    assert (site.state / "queue-v2" / id).is_dir()
    assert (
        site.state / "uploads" / upload_id / "upload.json"
    ).stat().st_mtime > time.time() + 86400
    assert "in 3 documents" in succeeded(site.start().admin, id).notices[0]
    wait_until_empty(site.state / "queue-v2")
    wait_until_empty(site.state / "uploads")
