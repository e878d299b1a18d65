"""One attempt at a job: the trainer process, which publishes straight to the state folder.

A runner starts it as `python -m lengthmax.server.jobs.attempt ASSIGNMENT`.
"""

import errno
import json
import os
import sys
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import asdict
from functools import partial
from pathlib import Path

from lengthmax._common.inputs import thread_count
from lengthmax._engine import enter_background
from lengthmax.cluster import ClusterUnavailableError
from lengthmax.errors import InputError, LengthmaxError
from lengthmax.server.jobs.queue import JobEndedError, JobQueue
from lengthmax.server.jobs.records import JobState
from lengthmax.server.jobs.spec import JobSpec
from lengthmax.server.settings import StateSettings
from lengthmax.server.store import Registry, StateFolder
from lengthmax.server.store.errors import DamagedError, LimitError, StateError
from lengthmax.server.store.state_folder import read_record, reporting_full_disk
from lengthmax.tokenizer import Tokenizer
from lengthmax.training import Progress, train
from lengthmax.training.checkpoint import CheckpointMismatchError

PROGRESS_SECONDS = 0.5
CANNOT_RESUME = (
    "the job cannot resume, since its checkpoint was made with {}. If its files have changed, put "
    "them back and retry it (`lengthmax vocab retry`); otherwise train again"
)

# These say that a path of the corpus is wrong. Any other error is the machine's or the storage's.
_WRONG_PATH = {
    errno.ENOENT,
    errno.ENOTDIR,
    errno.EISDIR,
    errno.EACCES,
    errno.ELOOP,
    errno.ENAMETOOLONG,
}


class Attempt:
    """Trains from the job's last checkpoint, or from the start, to the job's end."""

    def __init__(self, queue: JobQueue, job_id: str) -> None:
        self._queue = queue
        self._registry = queue.registry
        self._id = job_id
        self._work = queue.work_folder(job_id)
        self._progress: Progress | None = None
        self._next_report = 0.0

    def run(self) -> None:
        try:
            with reporting_full_disk():
                self._publish_result(self._train())
        except CheckpointMismatchError as error:
            self._end(JobState.FAILED, error=CANNOT_RESUME.format(error.difference))
        except (LengthmaxError, OSError) as error:
            if cause := transient_cause(error):
                _once_there_is_room(partial(self._queue.postpone, self._id, cause))
            else:
                self._end(JobState.FAILED, error=self._for_caller(str(error)))
        except MemoryError:
            self._end(JobState.FAILED, error="the trainer ran out of memory")

    def _train(self) -> Tokenizer:
        work, operator = self._work, self._queue.settings
        if work.result.exists():  # An earlier attempt could not publish it.
            return Tokenizer.load(work.result)
        spec = read_record(work.spec, JobSpec)
        threads = operator.train_threads
        if spec.threads:
            threads = min(spec.threads, thread_count(threads))
        return train(
            self._queue.corpus(self._id, spec),
            settings=spec.train_settings(),
            extend=Tokenizer.load(work.base) if work.base.exists() else None,
            output=work.result,
            threads=threads,
            ray=operator.ray,
            checkpoint_dir=work.checkpoint,
            checkpoint_seconds=operator.checkpoint_seconds,
            on_progress=self._report,
            on_snapshot=None if spec.snapshot_seconds is None else self._publish_snapshot,
            snapshot_seconds=spec.snapshot_seconds or 0,
            on_notice=self._notice,
            on_warning=self._warn,
        )

    def _report(self, progress: Progress) -> None:
        same_stage = self._progress is not None and self._progress.stage == progress.stage
        self._progress = progress
        if same_stage and time.monotonic() < self._next_report:
            return
        with self._queue.editing(self._id) as job:
            job.progress = asdict(progress)
        self._next_report = time.monotonic() + PROGRESS_SECONDS

    def _notice(self, text: str) -> None:
        with self._queue.editing(self._id) as job:
            if text not in job.notices:
                job.notices.append(text)

    def _warn(self, text: str) -> None:
        with self._queue.editing(self._id) as job:
            job.warn(self._for_caller(text))

    def _for_caller(self, text: str) -> str:
        """The library's message, with the job's files named as they are within its folder."""
        return text.replace(f"{self._work.path}{os.sep}", "")

    def _publish_snapshot(self, snapshot: Tokenizer) -> None:
        with self._queue.editing(self._id) as job:
            # A resumed job repeats its steps since the checkpoint. It must not point its name at a
            # snapshot that is older than one that it has already published.
            stored = self._registry.catalog().vocabularies
            sizes = [stored[id].vocab_size for id in job.snapshot_ids if id in stored]
            if snapshot.id in job.snapshot_ids or snapshot.vocab_size < max(sizes, default=0):
                return
            if self._registry.has_room(reserved=len(self._queue.unfinished())):
                self._registry.publish(snapshot, "snapshot", job.name, job.id)
                job.snapshot_ids.append(snapshot.id)
            else:
                job.warn("snapshots were left out: the store is nearly full")

    def _publish_result(self, result: Tokenizer) -> None:
        """Under one lock with the job's end, so that a job is cancelled or published, not both."""
        with self._registry.folder.locked():
            job = self._queue.get(self._id)
            if job.finished:
                raise JobEndedError(job.id)
            self._registry.publish(result, "job", job.name, job.id)
            with suppress(LimitError):
                self._queue.end(self._id, JobState.SUCCEEDED, vocabulary_id=result.id)
                return
        # The disk is full. Wait for room without the lock, which deleting a vocabulary needs.
        self._end(JobState.SUCCEEDED, vocabulary_id=result.id)

    def _end(self, state: JobState, **outcome: str) -> None:
        _once_there_is_room(partial(self._queue.end, self._id, state, **outcome))


def transient_cause(error: BaseException) -> str | None:
    """Why a later try may succeed, in words that do not quote the corpus. None if it cannot."""
    if isinstance(error, ClusterUnavailableError):
        return "the Ray cluster is unavailable"
    if isinstance(error, LimitError | StateError | DamagedError):
        return str(error)
    if isinstance(error, OSError):
        return error.strerror or type(error).__name__
    if isinstance(error, InputError):
        # The corpus reader reports a storage error as a fault of the file that it was reading.
        cause: BaseException | None = error
        while cause := cause and (cause.__cause__ or cause.__context__):
            if isinstance(cause, OSError) and cause.errno and cause.errno not in _WRONG_PATH:
                return cause.strerror
    return None


def _once_there_is_room(record: Callable[[], None]) -> None:
    """Record an outcome, waiting if even the job's reserve does not make room for it."""
    while True:
        try:
            return record()
        except LimitError:
            time.sleep(1)


def _yield_to_the_server() -> None:
    """Let the server have the processor and the memory first, and exit when it does."""
    enter_background(every_thread=True)
    # When memory runs out, the kernel is to kill this process rather than the server. That does not
    # help where it kills the whole container, as on Kubernetes with cgroup v2.
    with suppress(OSError):
        Path("/proc/self/oom_score_adj").write_text("1000")
    os.setpgid(0, 0)  # Ctrl-C in the server's terminal is for the server, which then stops us.

    def exit_when_orphaned() -> None:
        os.read(sys.stdin.fileno(), 1)
        os._exit(1)

    threading.Thread(target=exit_when_orphaned, daemon=True).start()


def main() -> None:
    _yield_to_the_server()
    assignment = json.loads(sys.argv[1])
    registry = Registry(
        StateFolder(assignment["state_dir"]), StateSettings(**assignment["settings"])
    )
    with suppress(JobEndedError):
        Attempt(JobQueue(registry), assignment["job_id"]).run()


if __name__ == "__main__":
    main()
