"""What failed jobs leave behind, so that they can run again."""

import shutil
from contextlib import suppress
from pathlib import Path

from lengthmax.jobs.records import WorkFolder, is_handle
from lengthmax.training.checkpoint import remove_leftovers


class FailedWork:
    """The work folders of failed jobs. Change them only under the state folder's lock.

    They lie outside the queue, because the first release clears it of every job that has ended.
    """

    def __init__(self, path: Path) -> None:
        self._path = path

    def ids(self) -> set[str]:
        return {path.name for path in self._path.glob("*") if is_handle(path.name)}

    def folder(self, id: str) -> WorkFolder:
        return WorkFolder(self._path / id)

    def keep(self, work: WorkFolder) -> None:
        """Take over a job's folder. If that fails, it stays where it is for another try."""
        with suppress(OSError):
            remove_leftovers(work.checkpoint)
            self._path.mkdir(exist_ok=True)
            work.path.rename(self._path / work.path.name)

    def discard(self, id: str) -> None:
        shutil.rmtree(self._path / id, ignore_errors=True)
