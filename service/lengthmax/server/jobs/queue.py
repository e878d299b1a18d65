"""Every change to the jobs of a state folder.

Whoever runs a job holds the lock of its work folder. So a job runs in one place at a time, and one
whose server has died is simply free to be claimed again.
"""

import time
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from typing import BinaryIO

from lengthmax._common.files import is_locked, sync_directory, try_lock
from lengthmax.corpus import Corpus
from lengthmax.errors import InputError
from lengthmax.server.jobs.index import JobIndex
from lengthmax.server.jobs.records import Job, JobState, new_handle
from lengthmax.server.jobs.retention import Retention
from lengthmax.server.jobs.spec import JobSpec
from lengthmax.server.jobs.uploads import Upload, Uploads
from lengthmax.server.store import Registry
from lengthmax.server.store.errors import LimitError, StateError
from lengthmax.server.store.state_folder import read_record, reporting_full_disk, write_record
from lengthmax.tokenizer import Tokenizer
from lengthmax.training.target import TrainTarget

FINISHED_JOBS_KEPT = 100
MAX_ATTEMPTS = 20  # A job that takes its whole server down must not do so for ever.
INITIAL_WAIT_SECONDS = 1  # After a transient error. It doubles with each.
LONGEST_WAIT_SECONDS = 300
ONE_CORPUS = "give the corpus as exactly one of paths, texts and upload_id"


class JobEndedError(Exception):
    """The job is over, so nothing more may be done in its name."""


@dataclass(frozen=True)
class Claim:
    """The right to run a job, which lasts while `lock` is open in any process."""

    job_id: str
    lock: BinaryIO


class JobQueue(JobIndex):
    """Accepts, hands out and ends jobs. Every method may block."""

    def __init__(self, registry: Registry) -> None:
        super().__init__(registry.folder)
        self.registry = registry
        self.settings = registry.settings
        self.uploads = Uploads(self.folder, self.settings)
        self._retention = Retention(self, self.uploads)
        registry.reserved_names = lambda: {job.name for job in self.unfinished() if job.name}

    def begin_upload(self) -> Upload:
        # Failed jobs' uploads do not count towards `max_uploads`: `max_failed_jobs` bounds them.
        return self.uploads.begin(uncounted=self._retention.uploads_of_failed_jobs())

    def check(
        self, spec: JobSpec, texts: Sequence[str] = (), base: Tokenizer | None = None
    ) -> None:
        """Refuse what can be seen to fail without reading the corpus, which may be left out."""
        if sum(map(bool, (spec.paths, spec.upload_id, texts))) > 1:
            raise InputError(ONE_CORPUS)
        if texts and not any(texts):
            raise InputError("there is no text to train on: every one of the texts is empty")
        TrainTarget.of(spec.train_settings(), base)  # Raises if they do not fit.
        self._check_admission(spec)
        spec.named_corpus(self.settings.corpus_dir, self.uploads)

    def submit(
        self, spec: JobSpec, texts: Sequence[str] = (), base: Tokenizer | None = None
    ) -> Job:
        if not (spec.paths or spec.upload_id or texts):
            raise InputError(ONE_CORPUS)
        self.check(spec, texts, base)
        # If this fails, the work folder has neither record nor holder, and `clean_up` removes it.
        with reporting_full_disk(), ExitStack() as preparing:
            job = _new_job(spec)
            work = self.work_folder(job.id)
            with self.folder.locked():
                work.path.mkdir()
                if lock := try_lock(work.lock):
                    preparing.enter_context(lock)
            spec.write(work, texts, base)
            with self.folder.locked():
                if spec.upload_id:
                    self.uploads.files(spec.upload_id)  # It may have been removed meanwhile.
                self._check_admission(spec)  # Others may have been admitted meanwhile.
                write_record(self.record(job.id), job)
                preparing.close()  # Unlock now, or a runner would count the job as running.
        return job

    def retry(self, id: str) -> Job:
        """Queue a failed job's spec as a new job, which takes over its folder."""
        failed = self.get(id)
        kept = self.failed_folder(id)
        self.clean_up()
        not_kept = StateError(
            f"job {id} cannot be retried: only a failed job can, once, while it is among the "
            f"last {self.settings.max_failed_jobs} (--max-failed-jobs)"
        )
        try:
            spec = read_record(kept.spec, JobSpec)
        except FileNotFoundError:
            raise not_kept from None
        spec.named_corpus(self.settings.corpus_dir, self.uploads)  # Raises if the corpus is gone.
        with self.folder.locked():
            if not kept.path.exists():
                raise not_kept
            self._check_admission(spec)
            job = _new_job(spec)
            job.snapshot_ids = failed.snapshot_ids
            # The record comes first, since `clean_up` removes a folder that has none.
            write_record(self.record(job.id), job)
            try:
                kept.path.rename(self.work_folder(job.id).path)
            except OSError:
                self.record(job.id).unlink()
                raise
            sync_directory(self.folder.queue)
            with suppress(LimitError, OSError):  # The job is queued, whatever happens here.
                self.registry.hand_over(job.name, failed.id, job.id)
        return job

    def cancel(self, id: str) -> Job:
        """End a job. It can publish nothing after this; its runner stops the process."""
        with suppress(JobEndedError):
            self.end(id, JobState.CANCELLED)
        return self.get(id)

    def discard(self, id: str) -> None:
        """Delete what a failed job has kept."""
        with self.folder.locked():
            self.clean_up()
            self._retention.release(self.get(id))

    def corpus(self, id: str, spec: JobSpec) -> Corpus:
        """List a job's files, refusing any outside the folder that it may read."""
        work = self.work_folder(id)
        named = spec.named_corpus(self.settings.corpus_dir, self.uploads)
        return Corpus([work.texts.name], root=work.path) if named is None else named

    def claim(self) -> Claim | None:
        """Take the oldest job that nobody is running, if the limits let it start."""
        if not (self.settings.max_running_jobs and self.unfinished()):
            return None
        with self.folder.locked():
            jobs = self.unfinished()
            running = [job for job in jobs if is_locked(self.work_folder(job.id).lock)]
            if len(running) >= self.settings.max_running_jobs:
                return None
            # Two jobs at once under one name would swap each other out.
            busy_names = {job.name for job in running if job.name}
            for job in jobs:
                if job.name not in busy_names and (claim := self._start(job)):
                    return claim
                if job.name:
                    busy_names.add(job.name)  # Nor may a later one overtake a job that waits.
        return None

    @contextmanager
    def editing(self, id: str) -> Iterator[Job]:
        """Change the record of an unfinished job. It cannot be cancelled during the block."""
        with self.folder.locked():
            job = self.get(id)
            if job.finished:
                raise JobEndedError(id)
            yield job
            write_record(self.record(id), job)

    def postpone(self, id: str, cause: str) -> None:
        """Queue a job again after a transient error, or fail it if it has had its retries."""
        with self.folder.locked():
            if self.get(id).transient_errors >= self.settings.job_retries:
                self.end(id, JobState.FAILED, error=cause)
                return
            with self.editing(id) as job:
                self.work_folder(id).reserve.unlink(missing_ok=True)
                wait = min(INITIAL_WAIT_SECONDS << job.transient_errors, LONGEST_WAIT_SECONDS)
                job.state, job.not_before = JobState.QUEUED, time.time() + wait
                job.transient_errors += 1
                job.warn(f"{cause}; the job tries again after {wait} s")

    def end(self, id: str, state: JobState, *, error: str = "", vocabulary_id: str = "") -> None:
        with self.folder.locked():
            with self.editing(id) as job:
                self.work_folder(id).reserve.unlink(missing_ok=True)
                job.state, job.ended = state, time.time()
                job.error, job.vocabulary_id = error, vocabulary_id
            if state is JobState.FAILED:
                self._retention.keep(id)
            else:
                self._retention.release(job)
            self._retention.forget_old_jobs(
                max_records=FINISHED_JOBS_KEPT, max_failed=self.settings.max_failed_jobs
            )

    def clean_up(self) -> None:
        """Remove the work folders and uploads that nobody needs any more."""
        if self.queued_ids() or any(self.folder.uploads.iterdir()):
            with self.folder.locked():
                self._retention.sweep()

    def _check_admission(self, spec: JobSpec) -> None:
        unfinished = len(self.unfinished())
        if unfinished >= self.settings.max_jobs:
            raise LimitError(
                f"the server is at its limit of {self.settings.max_jobs} unfinished jobs "
                "(--max-jobs): wait for one, or cancel it"
            )
        self.registry.check_room(reserved=unfinished)
        if spec.name:
            self.registry.check_name_fits(spec.name)

    def _start(self, job: Job) -> Claim | None:
        work = self.work_folder(job.id)
        if time.time() < job.not_before or (lock := try_lock(work.lock)) is None:
            return None
        with ExitStack() as unless_started:
            unless_started.enter_context(lock)
            # Only attempts that were cut short count here: `job_retries` bounds the postponed ones.
            if (stops := job.attempts - job.transient_errors) >= MAX_ATTEMPTS:
                error = f"its server stopped {stops} times while running it"
                self.end(job.id, JobState.FAILED, error=error)
                return None
            with self.editing(job.id) as record:
                record.state = JobState.RUNNING
                record.attempts += 1
                record.started = record.started or time.time()
            with suppress(OSError):  # On a disk that is still full, the trainer will say so.
                work.reserve_disk()
            unless_started.pop_all()
        return Claim(job.id, lock)


def _new_job(spec: JobSpec) -> Job:
    return Job(new_handle(), spec.name, spec.settings["vocab_size"], time.time(), spec.upload_id)
