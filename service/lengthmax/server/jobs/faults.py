"""Faults that may pass, such as a full disk, and how long a job waits after each."""

import errno
import time
from contextlib import suppress
from dataclasses import dataclass

from lengthmax.cluster import ClusterUnavailableError
from lengthmax.errors import InputError
from lengthmax.server.jobs.records import WorkFolder
from lengthmax.server.store.errors import DamagedError, LimitError, StateError
from lengthmax.server.store.folder import read_record, write_record

FIRST_WAIT_SECONDS = 1
LONGEST_WAIT_SECONDS = 300

# These say that a path of the corpus is wrong. Any other error is the machine's or the storage's.
_WRONG_PATH = {
    errno.ENOENT,
    errno.ENOTDIR,
    errno.EISDIR,
    errno.EACCES,
    errno.ELOOP,
    errno.ENAMETOOLONG,
}


def passing_cause(error: BaseException) -> str | None:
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


@dataclass(frozen=True)
class BackOff:
    """How many passing faults a job has had, and when it may start again.

    It has a file of its own, because the first release refuses new fields in the job's record.
    """

    faults: int = 0
    not_before: float = 0

    @classmethod
    def of(cls, work: WorkFolder) -> "BackOff":
        with suppress(OSError, DamagedError):
            return read_record(work.back_off, lambda fields: cls(**fields))
        return cls()

    @property
    def next_wait(self) -> int:
        return min(FIRST_WAIT_SECONDS << self.faults, LONGEST_WAIT_SECONDS)

    def prolong(self, work: WorkFolder) -> None:
        write_record(work.back_off, BackOff(self.faults + 1, time.time() + self.next_wait))
