"""Claims jobs, and runs each in a process of its own, where it can neither slow nor crash us."""

import asyncio
import json
import logging
import re
import signal
import subprocess
import sys
import threading
from contextlib import suppress
from dataclasses import fields

from typing_extensions import Self

from lengthmax.errors import LengthmaxError, printable
from lengthmax.server.background import PeriodicTask, lower_priority
from lengthmax.server.jobs.queue import Claim, JobEndedError, JobQueue
from lengthmax.server.jobs.records import JobState
from lengthmax.server.settings import StateSettings

POLL_SECONDS = 0.25
MAX_CRASHES = 3
LOG_TAIL_BYTES = 4000

_TRACEBACK_PLACES = re.compile(
    r'^ +File ".*", line \d+.*|^[\w.]+(?:Error|Exception)\b', re.MULTILINE
)

log = logging.getLogger(__name__)


class Runner:
    """Runs jobs while entered with `async with`. Those it leaves go back to the queue."""

    def __init__(self, queue: JobQueue) -> None:
        self._queue = queue
        self._trainers: list[TrainerProcess] = []
        self._stopping = threading.Event()
        self._thread = threading.Thread(target=self._run, name="job-runner", daemon=True)

    async def __aenter__(self) -> Self:
        self._thread.start()
        return self

    async def __aexit__(self, *_: object) -> None:
        self._stopping.set()
        await asyncio.to_thread(self._thread.join)

    def _run(self) -> None:
        polling = PeriodicTask(log, "cannot run jobs for now")
        while not self._stopping.wait(POLL_SECONDS):
            with polling:
                self._step()
        for trainer in self._trainers:
            with suppress(LengthmaxError, OSError):  # A record left as running is resumed too.
                trainer.requeue()

    def _step(self) -> None:
        for trainer in list(self._trainers):
            if trainer.is_over():
                self._trainers.remove(trainer)
                trainer.finish()
        self._queue.clean_up()
        if claim := self._queue.claim():
            try:
                self._trainers.append(TrainerProcess(self._queue, claim))
            except OSError as error:
                with claim.lock:
                    cause = f"the trainer could not be started: {error.strerror}"
                    log.warning("trainer not started", extra={"job": claim.job_id, "error": cause})
                    self._queue.postpone(claim.job_id, cause)


class TrainerProcess:
    """One attempt at a job. The process records its own outcome; we record its death."""

    def __init__(self, queue: JobQueue, claim: Claim) -> None:
        self._queue = queue
        self._claim = claim
        self._id = claim.job_id
        work = queue.work_folder(self._id)
        self._log = work.log
        assignment = {
            "job_id": self._id,
            "state_dir": queue.folder.path,
            "settings": {f.name: getattr(queue.settings, f.name) for f in fields(StateSettings)},
        }
        command = [sys.executable, "-m", "lengthmax.server.jobs.attempt"]
        with self._log.open("wb") as output:
            self._process = subprocess.Popen(
                [*command, json.dumps(assignment, default=lambda path: str(path.absolute()))],
                # `python -m` imports from the working directory first, and the server's own may
                # hold a file such as `tokenize.py` that would hide a standard module.
                cwd=work.path,
                stdin=subprocess.PIPE,  # It closes when we die, and the trainer then exits.
                stdout=output,
                stderr=output,
                # The trainer shares the lock, so nobody else can claim the job until it exits.
                pass_fds=[claim.lock.fileno()],
            )
        lower_priority(self._process.pid)
        log.info("job started", extra={"job": self._id, "trainer_pid": self._process.pid})

    def is_over(self) -> bool:
        """Whether the process has exited, or has no job left to work for."""
        return self._process.poll() is not None or not self._queue.is_wanted(self._id)

    def finish(self) -> None:
        """Stop the process. If it died in mid-job, queue the job again or give it up."""
        with self._claim.lock:
            status = self._stop()
            if self._queue.get(self._id).state is JobState.RUNNING:
                with suppress(JobEndedError):
                    self._record_death(status)
            job = self._queue.get(self._id)
        # Why it failed stays in its record, since the reason may quote the corpus.
        level = logging.ERROR if job.state is JobState.FAILED else logging.INFO
        log.log(level, "job %s", job.state.value, extra={"job": job.id})

    def requeue(self) -> None:
        with self._claim.lock:
            self._stop()
            with suppress(JobEndedError), self._queue.editing(self._id) as job:
                job.state = JobState.QUEUED

    def _stop(self) -> int:
        # Training is safe to kill at any point, so there is nothing to gain by asking nicely.
        self._process.kill()
        self._process.communicate()
        return self._process.returncode

    def _record_death(self, status: int) -> None:
        with self._queue.editing(self._id) as job:
            job.state = JobState.QUEUED
            job.crashes += 1
            self._queue.folder.remove_partial_files()
        if status >= 0:  # It exited by itself. A negative status is the signal that killed it.
            output = self._log.read_bytes()[-LOG_TAIL_BYTES:].decode(errors="replace").strip()
            # Without the exception's message, which may quote the corpus.
            places = "\n".join(_TRACEBACK_PLACES.findall(output))
            log.error("trainer crashed", extra={"job": self._id, "output": places})
            death = f"the trainer exited with status {status}"
            if job.crashes < MAX_CRASHES:
                self._queue.postpone(self._id, death)
            else:
                last_line = printable(output.rpartition("\n")[2])
                self._queue.end(self._id, JobState.FAILED, error=f"{death}: {last_line}")
            return
        death = f"the trainer was killed by signal {-status} ({signal.strsignal(-status)})"
        log.warning("trainer killed", extra={"job": self._id, "signal": -status})
        if job.crashes >= MAX_CRASHES:
            error = f"{death}, {job.crashes} times in all: it may be short of memory"
            self._queue.end(self._id, JobState.FAILED, error=error)
