"""Background work that is repeated several times a second, and must outlive its failures."""

import logging

from lengthmax.errors import LengthmaxError


class Chore:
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
