"""Why the server refuses a call, and the one place where an exception becomes a status."""

import asyncio
from typing import Literal

from grpc import StatusCode

from lengthmax.errors import InputError, LengthmaxError, MissingExtraError
from lengthmax.store import errors as store

Reason = Literal[
    "max-message-bytes",
    "max-reply-bytes",
    "max-batch-size",
    "max-calls",
    "max-streams",
    "max-bytes-in-flight",
    "read-timeout",
    "idle-timeout",
    "quota",
    "auth",
    "draining",
]

# A status message travels in a header, and clients drop a reply whose headers pass 8 KiB.
LONGEST_MESSAGE = 600


class StatusError(LengthmaxError):
    """A failed call as its caller sees it. A refusal by the server's own rules has a `reason`."""

    def __init__(self, code: StatusCode, message: str, reason: Reason | None = None) -> None:
        if len(message) > LONGEST_MESSAGE:
            message = f"{message[: LONGEST_MESSAGE // 2]} ... {message[-LONGEST_MESSAGE // 2 :]}"
        super().__init__(message.encode(errors="backslashreplace").decode())
        self.code = code
        self.reason = reason


class TooLargeError(StatusError):
    """The request can never succeed at this size."""

    def __init__(self, message: str, reason: Reason = "max-message-bytes") -> None:
        super().__init__(StatusCode.OUT_OF_RANGE, f"{message} (--{reason})", reason)


class OverloadedError(StatusError):
    """The worker is full for now. Nothing was changed, so the call can be repeated."""

    def __init__(self, message: str, reason: Reason) -> None:
        message = f"the server is overloaded: {message} (--{reason}); try again shortly"
        super().__init__(StatusCode.RESOURCE_EXHAUSTED, message, reason)


class DrainingError(StatusError):
    def __init__(self) -> None:
        super().__init__(StatusCode.UNAVAILABLE, "the server is shutting down", "draining")


class CallerGoneError(StatusError):
    def __init__(self) -> None:
        super().__init__(StatusCode.CANCELLED, "the caller has gone")


_CODES: dict[type[BaseException], StatusCode] = {
    InputError: StatusCode.INVALID_ARGUMENT,
    MissingExtraError: StatusCode.FAILED_PRECONDITION,
    store.NotFoundError: StatusCode.NOT_FOUND,
    store.ConflictError: StatusCode.FAILED_PRECONDITION,
    store.ForbiddenError: StatusCode.PERMISSION_DENIED,
    store.DamagedError: StatusCode.DATA_LOSS,
}


def status_of(error: BaseException) -> StatusError:
    if isinstance(error, StatusError):
        return error
    if isinstance(error, asyncio.CancelledError):
        return CallerGoneError()
    if isinstance(error, store.LimitError):
        return StatusError(StatusCode.RESOURCE_EXHAUSTED, str(error), "quota")
    for kind in type(error).__mro__:
        if kind in _CODES:
            return StatusError(_CODES[kind], str(error))
    return StatusError(StatusCode.INTERNAL, "an internal error; the server's log has the cause")
