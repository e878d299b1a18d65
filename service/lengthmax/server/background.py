"""Work that runs beside the requests: it outlives its failures, and lets requests go first."""

import logging
import os
from contextlib import suppress

from lengthmax.errors import LengthmaxError

# About a tenth of a contended core. Any less, and a swap under full load would take seconds.
NICENESS = 10


class PeriodicTask:
    """Wraps each turn in `with`. A failure is swallowed, and logged if it is a new one."""

    def __init__(self, log: logging.Logger, consequence: str) -> None:
        self._log = log
        self._consequence = consequence
        self._last_failure: str | None = None

    def __enter__(self) -> None:
        pass

    def __exit__(self, _kind: object, error: BaseException | None, _traceback: object) -> bool:
        if not isinstance(error, Exception):
            self._last_failure = None
            return False
        failure = getattr(error, "strerror", None) or str(error)
        if failure != self._last_failure:
            unforeseen = None if isinstance(error, LengthmaxError | OSError) else error
            self._log.error(self._consequence, exc_info=unforeseen, extra={"error": str(error)})
        self._last_failure = failure
        return True


def lower_priority(pid: int) -> None:
    """Rank a process, or on Linux a thread, below the calling one."""
    with suppress(OSError):
        os.setpriority(os.PRIO_PROCESS, pid, os.getpriority(os.PRIO_PROCESS, 0) + NICENESS)
