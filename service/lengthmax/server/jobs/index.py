"""Finding the jobs of a state folder. This takes no lock and changes nothing.

A job's record is `jobs/<id>.json`. Until the job ends it also has a work folder, `queue/<id>/`.
If it fails, that moves to `failed/<id>/`.
"""

from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

from lengthmax.server.jobs.records import Job, JobState, WorkFolder, is_handle
from lengthmax.server.store.errors import DamagedError, NewerFormatError, NotStoredError, quoted
from lengthmax.server.store.state_folder import StateFolder, read_record


class JobIndex:
    """Every method may block."""

    def __init__(self, folder: StateFolder) -> None:
        self.folder = folder

    def get(self, id: str) -> Job:
        if is_handle(id):
            with suppress(FileNotFoundError):
                return read_record(self.record(id), Job)
        raise NotStoredError(f"no job has the id {quoted(id)}")

    def all(self) -> list[Job]:
        """Every job on record, oldest first."""
        return self.readable(path.stem for path in self.folder.jobs.iterdir())

    def unfinished(self) -> list[Job]:
        return [job for job in self.readable(self.queued_ids()) if not job.finished]

    def readable(self, ids: Iterable[str]) -> list[Job]:
        """These jobs, oldest first. One bad record must not hide the others."""
        jobs = []
        for id in ids:
            with suppress(NotStoredError, DamagedError, NewerFormatError):
                jobs.append(self.get(id))
        return sorted(jobs, key=lambda job: job.created)

    def queued_ids(self) -> list[str]:
        """Those with a work folder in the queue, whether or not they have ended."""
        return _ids_in(self.folder.queue)

    def failed_ids(self) -> list[str]:
        """Those that have failed and kept their work folder."""
        return _ids_in(self.folder.failed)

    def is_wanted(self, id: str) -> bool:
        """Whether a job is on record and has yet to end."""
        try:
            return not self.get(id).finished
        except (NotStoredError, DamagedError):
            return False
        except NewerFormatError:
            return True  # A newer release's job is that release's to run.

    def is_retryable(self, job: Job) -> bool:
        # The folder may still be on its way out of the queue.
        folders = (self.work_folder(job.id), self.failed_folder(job.id))
        return job.state is JobState.FAILED and any(work.path.exists() for work in folders)

    def record(self, id: str) -> Path:
        return self.folder.jobs / f"{id}.json"

    def work_folder(self, id: str) -> WorkFolder:
        return WorkFolder(self.folder.queue / id)

    def failed_folder(self, id: str) -> WorkFolder:
        return WorkFolder(self.folder.failed / id)


def _ids_in(folder: Path) -> list[str]:
    # Not `glob`, which would pass a storage error off as an empty folder.
    return [path.name for path in folder.iterdir() if is_handle(path.name)]
