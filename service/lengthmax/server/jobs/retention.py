"""What is kept of a job after it has ended, and for how long."""

import shutil
from contextlib import suppress

from lengthmax._common.files import is_locked
from lengthmax.server.jobs.index import JobIndex
from lengthmax.server.jobs.records import Job, JobState
from lengthmax.server.jobs.uploads import Uploads
from lengthmax.training.workspace import remove_leftovers


class Retention:
    """Every method that deletes or moves is called under the state folder's lock."""

    def __init__(self, index: JobIndex, uploads: Uploads) -> None:
        self._index = index
        self._uploads = uploads

    def keep(self, id: str) -> None:
        """Set a failed job's work folder aside. If that fails, `sweep` tries again."""
        work = self._index.work_folder(id)
        with suppress(OSError):
            remove_leftovers(work.checkpoint)
            work.path.rename(self._index.failed_folder(id).path)

    def release(self, job: Job) -> None:
        """Give up what a job that has ended would need to run again."""
        shutil.rmtree(self._index.failed_folder(job.id).path, ignore_errors=True)
        if job.upload_id and job.upload_id not in self._uploads_in_use():
            self._uploads.remove(job.upload_id)

    def sweep(self) -> None:
        """Clear the queue of the jobs that have ended, and remove the uploads that none needs."""
        index = self._index
        for id in index.queued_ids():
            work = index.work_folder(id)
            if is_locked(work.lock) or index.is_wanted(id):
                continue
            if any(job.state is JobState.FAILED for job in index.readable([id])):
                self.keep(id)
            else:
                shutil.rmtree(work.path, ignore_errors=True)
        self._uploads.remove_stale(self._uploads_in_use())

    def forget_old_jobs(self, *, max_records: int, max_failed: int) -> None:
        index = self._index
        ended = [job for job in index.all() if job.ended]
        ended.sort(key=lambda job: job.ended or 0, reverse=True)
        kept = index.failed_ids()
        for job in [job for job in ended if job.id in kept][max_failed:]:
            self.release(job)
            kept.remove(job.id)
        for job in ended[max_records:]:
            if job.id not in kept:
                index.record(job.id).unlink()

    def uploads_of_failed_jobs(self) -> set[str]:
        """Those that no other job needs."""
        return self._uploads_in_use() - {job.upload_id for job in self._index.unfinished()}

    def _uploads_in_use(self) -> set[str]:
        jobs = self._index.readable([*self._index.queued_ids(), *self._index.failed_ids()])
        return {job.upload_id for job in jobs if not job.finished or job.state is JobState.FAILED}
