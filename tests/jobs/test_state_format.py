"""State folders of the first release open for ever, and can be shared with its replicas.

Never regenerate the fixtures.
"""

import shutil
from pathlib import Path

from lengthmax.server.jobs import JobQueue, JobState
from lengthmax.server.jobs.trainer import Attempt
from lengthmax.server.store import Shelf, StateFolder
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
