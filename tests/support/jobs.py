"""Short forms for tests of training jobs."""

from contextlib import contextmanager
from dataclasses import asdict

import psutil
import pytest

from lengthmax.client import AdminClient, CallError, Connection
from lengthmax.server.jobs import JobSpec
from lengthmax.server.jobs.attempt import Attempt
from lengthmax.training import TrainSettings
from lengthmax.v1.training_pb2 import JOB_STATE_SUCCEEDED, TrainRequest
from support.server import PATIENCE, running_server, wait_until
from support.tripwire import Tripwire
from support.vocabularies import saved, tiny


class Site:
    """A state folder, whose `default` starts as `tiny(0)`, and the servers started on it."""

    def __init__(self, folder, corpus_dir, stack):
        self.state = folder / "state"
        self.tripwire = Tripwire(folder)
        self._stack = stack
        self._flags = ["--state-dir", self.state, "--corpus-dir", corpus_dir]
        self._flags += ["--vocab", saved(tiny(0), folder)]

    def start(self, *flags):
        """A server, with this `site` and an `admin` client."""
        enter = self._stack.enter_context
        server = enter(running_server(*self._flags, *flags, env=self.tripwire.env))
        server.site = self
        server.admin = enter(AdminClient(Connection(server.address, timeout=PATIENCE)))
        return server


def request(**fields):
    """Train 1,000 tokens on the speeches in the corpus folder, unless `fields` say otherwise."""
    corpus = {} if fields.keys() & {"texts", "upload_id"} else {"paths": ["speeches.jsonl.gz"]}
    return TrainRequest(**{"vocab_size": 1000, **corpus, **fields})


def spec(name="default", paths=(), upload_id="", snapshot_seconds=0):
    """For a `JobQueue` that is used without a server, as are the next two."""
    settings = asdict(TrainSettings(vocab_size=300))
    return JobSpec(name, settings, {}, list(paths), upload_id, snapshot_seconds, 1)


def submit(queue, name="default"):
    return queue.submit(spec(name), ["one of the few, one of the many"] * 5).id


def upload(queue, data=b"text"):
    upload = queue.begin_upload()
    upload.write("a.txt", data)
    upload.complete()
    upload.close(keep=True)
    return upload.id


def attempt(queue):
    """Run the next job once, here, as a runner's trainer would. None if no job can start."""
    if not (claim := queue.claim()):
        return None
    with claim.lock:
        Attempt(queue, claim.job_id).run()
    queue.clean_up()
    return queue.get(claim.job_id)


def run_all(queue):
    return list(iter(lambda: attempt(queue), None))


def succeeded(admin, job_id):
    job = admin.wait(job_id)
    assert job.state == JOB_STATE_SUCCEEDED, job
    return job


@contextmanager
def refused(code, match):
    with pytest.raises(CallError, match=match) as refusal:
        yield
    assert refusal.value.code is code


def wait_for_exit(pid):
    def gone():
        try:
            return psutil.Process(pid).status() == psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return True

    wait_until(gone, f"process {pid} to exit")


def wait_until_empty(folder):
    wait_until(lambda: not any(folder.iterdir()), f"{folder} to be emptied")
