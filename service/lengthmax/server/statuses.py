"""The one place where a Python exception becomes the status of a call."""

import logging
from typing import NamedTuple
from urllib.parse import quote

from grpc import StatusCode

from lengthmax.errors import InputError, MissingExtraError
from lengthmax.server.store import errors as store

# The listener shortens a message further. This only keeps it within a header on its way there.
_END_KEPT = 1000

_CODES: dict[type[BaseException], StatusCode] = {
    InputError: StatusCode.INVALID_ARGUMENT,
    MissingExtraError: StatusCode.FAILED_PRECONDITION,
    store.NotStoredError: StatusCode.NOT_FOUND,
    store.LimitError: StatusCode.RESOURCE_EXHAUSTED,
    store.StateError: StatusCode.FAILED_PRECONDITION,
    store.ForbiddenError: StatusCode.PERMISSION_DENIED,
    store.DamagedError: StatusCode.DATA_LOSS,
}


class Status(NamedTuple):
    code: StatusCode
    message: str
    """May quote the caller's text, so it is never logged."""

    @property
    def trailers(self) -> tuple[tuple[str, str], ...]:
        """Overload is the listener's to report, so here exhaustion is always a quota."""
        return (("lengthmax-limit", "quota"),) if self.code is StatusCode.RESOURCE_EXHAUSTED else ()

    def as_headers(self) -> dict[str, str]:
        """For an HTTP response, in the form in which gRPC sends a status."""
        fields = {"grpc-status": str(self.code.value[0]), "grpc-message": quote(self.message)}
        return fields | dict(self.trailers)


def status_of(error: Exception, log: logging.Logger, **facts: str) -> Status:
    """An unforeseen error is logged with `facts`, and its caller learns nothing of it."""
    code = next((_CODES[kind] for kind in type(error).__mro__ if kind in _CODES), None)
    if code is None:
        log.error("call failed", exc_info=error, extra={**facts, "code": "INTERNAL"})
        return Status(StatusCode.INTERNAL, "an internal error; the server's log has the cause")
    message = str(error)
    if len(message) > 2 * _END_KEPT:
        message = message[:_END_KEPT] + message[-_END_KEPT:]
    return Status(code, message.encode(errors="backslashreplace").decode())
