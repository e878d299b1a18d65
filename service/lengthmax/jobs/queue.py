"""The jobs of a state folder, and every change to them.

A job's record is `jobs/<id>.json`. Until the job ends it also has a work folder, `queue/<id>/`,
whose lock is held by whoever runs it. So a job runs in one place at a time, and one whose server
has died is simply free to be claimed again.
"""

import json
import shutil
import time
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import BinaryIO

from lengthmax.corpus import Corpus, OutsideRootError, ReadOptions
from lengthmax.errors import InputError
from lengthmax.files import atomic_writer, sync_directory, write_atomically
from lengthmax.jobs.records import (
    Job,
    JobSettings,
    JobState,
    Order,
    WorkFolder,
    is_handle,
    new_handle,
)
from lengthmax.jobs.uploads import Uploads
from lengthmax.store import Shelf
from lengthmax.store.errors import (
    ConflictError,
    DamagedError,
    ForbiddenError,
    LimitError,
    NotFoundError,
    quoted,
)
from lengthmax.store.folder import (
    is_locked,
    read_record,
    reporting_full_disk,
    try_lock,
    write_record,
)
from lengthmax.tokenizer import Tokenizer
from lengthmax.training import TrainSettings
from lengthmax.training.target import Target

FINISHED_JOBS_KEPT = 100
MAX_ATTEMPTS = 20  # A job that takes its whole server down must not do so for ever.
RESERVE_BYTES = 64 * 1024
ONE_CORPUS = "give the corpus as exactly one of paths, texts and upload_id"

Jobs = list[Job]


class JobEndedError(Exception):
    """The job is over, so nothing more may be done in its name."""


@dataclass(frozen=True)
class Claim:
    """The right to run a job, which lasts while `lock` is open in any process."""

    job_id: str
    lock: BinaryIO


class JobQueue:
    """Every method may block."""

    def __init__(self, shelf: Shelf, settings: JobSettings | None = None) -> None:
        self.shelf = shelf
        self.settings = settings or JobSettings()
        self._folder = shelf.folder
        self.uploads = Uploads(self._folder, self.settings)

    def check(self, order: Order, texts: Sequence[str] = (), base: Tokenizer | None = None) -> None:
        """Refuse what can be seen to fail without reading the corpus, which may be left out."""
        if sum(map(bool, (order.paths, order.upload_id, texts))) > 1:
            raise InputError(ONE_CORPUS)
        if texts and not any(texts):
            raise InputError("there is no text to train on: every one of the texts is empty")
        Target.of(TrainSettings(**order.settings), base)
        self._check_admission(order)
        if order.paths:
            self._operators_corpus(order)

    def submit(self, order: Order, texts: Sequence[str] = (), base: Tokenizer | None = None) -> Job:
        if not (order.paths or order.upload_id or texts):
            raise InputError(ONE_CORPUS)
        self.check(order, texts, base)
        job = Job(
            new_handle(), order.name, order.settings["vocab_size"], time.time(), order.upload_id
        )
        work = self.work_folder(job.id)
        # If this fails, the work folder has neither record nor holder, and `tidy` removes it.
        with reporting_full_disk(), ExitStack() as preparing:
            with self._folder.locked():
                work.path.mkdir()
                if lock := try_lock(work.lock):
                    preparing.enter_context(lock)
            _fill(work, order, texts, base)
            with self._folder.locked():
                self._check_admission(order)  # Others may have been admitted meanwhile.
                write_record(self._record(job.id), job)
                preparing.close()
        return job

    def get(self, id: str) -> Job:
        if is_handle(id):
            with suppress(FileNotFoundError):
                return read_record(self._record(id), Job.from_fields)
        raise NotFoundError(f"no job has the id {quoted(id)}")

    def list(self) -> Jobs:
        """Every job on record, oldest first."""
        return self._readable(self._folder.jobs)

    def unfinished(self) -> Jobs:
        return [job for job in self._readable(self._folder.queue) if not job.finished]

    def is_wanted(self, id: str) -> bool:
        """Whether a job is on record and has yet to end."""
        try:
            return not self.get(id).finished
        except (NotFoundError, DamagedError):
            return False
        except ConflictError:
            return True  # A newer release's job is that release's to run.

    def cancel(self, id: str) -> Job:
        """End a job. It can publish nothing after this; its runner stops the process."""
        with suppress(JobEndedError):
            self.end(id, JobState.CANCELLED)
        return self.get(id)

    def work_folder(self, id: str) -> WorkFolder:
        return WorkFolder(self._folder.queue / id)

    def corpus(self, id: str, order: Order) -> Corpus:
        """List a job's files, refusing any outside the folder that it may read."""
        if order.paths:
            return self._operators_corpus(order)
        if order.upload_id:
            root, names = self.uploads.files(order.upload_id)
            return Corpus(names, ReadOptions(**order.read_options), root=root)
        work = self.work_folder(id)
        return Corpus([work.texts.name], root=work.path)

    def claim(self) -> Claim | None:
        """Take the oldest job that nobody is running, if the limits let it start."""
        if not self.unfinished():
            return None
        with self._folder.locked():
            jobs = self.unfinished()
            running = [job for job in jobs if is_locked(self.work_folder(job.id).lock)]
            if len(running) >= self.settings.max_running_jobs:
                return None
            # Two jobs at once under one name would swap each other out.
            busy_names = {job.name for job in running if job.name}
            for job in jobs:
                if job.name not in busy_names and (claim := self._start(job)):
                    return claim
        return None

    @contextmanager
    def editing(self, id: str) -> Iterator[Job]:
        """Change the record of an unfinished job. It cannot be cancelled during the block."""
        with self._folder.locked():
            job = self.get(id)
            if job.finished:
                raise JobEndedError(id)
            yield job
            write_record(self._record(id), job)

    def end(self, id: str, state: JobState, *, error: str = "", vocabulary_id: str = "") -> None:
        with self._folder.locked():
            with self.editing(id) as job:
                self.work_folder(id).reserve.unlink(missing_ok=True)
                job.state, job.ended = state, time.time()
                job.error, job.vocabulary_id = error, vocabulary_id
            if job.upload_id and job.upload_id not in self._uploads_in_use():
                self.uploads.remove(job.upload_id)
            self._forget_old_jobs()

    def tidy(self) -> None:
        """Remove the work folders and uploads that nobody needs any more."""
        if not (any(self._folder.queue.iterdir()) or any(self._folder.uploads.iterdir())):
            return
        with self._folder.locked():
            for path in self._folder.queue.iterdir():
                idle = is_handle(path.name) and not is_locked(WorkFolder(path).lock)
                if idle and not self.is_wanted(path.name):
                    shutil.rmtree(path, ignore_errors=True)
            self.uploads.remove_stale(self._uploads_in_use())

    def _operators_corpus(self, order: Order) -> Corpus:
        if (root := self.settings.corpus_dir) is None:
            raise ConflictError("this server has no --corpus-dir: send texts, or upload the corpus")
        try:
            return Corpus(order.paths, ReadOptions(**order.read_options), root=root)
        except OutsideRootError as error:
            raise ForbiddenError(str(error)) from error

    def _check_admission(self, order: Order) -> None:
        unfinished = len(self.unfinished())
        if unfinished >= self.settings.max_jobs:
            raise LimitError(
                f"the server is at its limit of {self.settings.max_jobs} unfinished jobs "
                "(--max-jobs): wait for one, or cancel it"
            )
        self.shelf.check_room(reserved=unfinished)
        if order.name:
            self.shelf.check_name(order.name)
        if order.upload_id:
            self.uploads.files(order.upload_id)

    def _start(self, job: Job) -> Claim | None:
        if (lock := try_lock(self.work_folder(job.id).lock)) is None:
            return None
        with ExitStack() as unless_started:
            unless_started.enter_context(lock)
            if job.attempts >= MAX_ATTEMPTS:
                error = f"its server stopped {job.attempts} times while running it"
                self.end(job.id, JobState.FAILED, error=error)
                return None
            with self.editing(job.id) as record:
                record.state = JobState.RUNNING
                record.attempts += 1
                record.started = record.started or time.time()
            unless_started.pop_all()
        return Claim(job.id, lock)

    def _uploads_in_use(self) -> set[str]:
        return {job.upload_id for job in self.unfinished()}

    def _forget_old_jobs(self) -> None:
        finished = sorted((job.ended, job.id) for job in self.list() if job.ended)
        for _, id in finished[:-FINISHED_JOBS_KEPT]:
            self._record(id).unlink()

    def _readable(self, folder: Path) -> Jobs:
        """The jobs that have an entry in `folder`. One bad record must not hide the others."""
        jobs = []
        for path in folder.iterdir():
            with suppress(NotFoundError, DamagedError, ConflictError):
                jobs.append(self.get(path.stem))
        return sorted(jobs, key=lambda job: job.created)

    def _record(self, id: str) -> Path:
        return self._folder.jobs / f"{id}.json"


def _fill(work: WorkFolder, order: Order, texts: Sequence[str], base: Tokenizer | None) -> None:
    """Write down all that the job needs, so that any server can run it at any later time."""
    write_record(work.order, order)
    write_atomically(work.reserve, bytes(RESERVE_BYTES))
    if base is not None:
        base.save(work.base)
    if texts:
        with atomic_writer(work.texts) as file:
            for text in texts:
                file.write(json.dumps({"text": text}, ensure_ascii=False).encode() + b"\n")
    sync_directory(work.path.parent)
