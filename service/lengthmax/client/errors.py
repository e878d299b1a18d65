"""What a failed call raises: one exception for each thing a caller can do about it."""

from typing import Any

import grpc

from lengthmax.errors import InputError, LengthmaxError


class CallError(LengthmaxError):
    """A call failed. `code` is its gRPC status and `details` the server's own words."""

    def __init__(self, message: str, code: grpc.StatusCode, details: str = "") -> None:
        super().__init__(message, code, details)
        self.code = code
        self.details = details

    def __str__(self) -> str:
        return str(self.args[0])


class UnavailableError(CallError):
    """No server could be reached, or it went away during the call."""


class DeadlineError(CallError):
    """The answer did not arrive in time."""


class OverloadedError(CallError):
    """The server is full for now; the same call can succeed later."""


class InvalidRequestError(CallError, InputError):
    """The server will never accept this request."""


class TooLargeError(InvalidRequestError):
    """The request is past one of the server's size limits."""


class QuotaError(CallError):
    """The server has no room for another job, upload or vocabulary."""


class NotFoundError(CallError):
    """The server knows no such vocabulary or job."""


class AccessError(CallError):
    """The token is missing or wrong, or does not allow this call."""


class ConflictError(CallError):
    """The call does not fit the server's present state."""


_BY_CODE: dict[grpc.StatusCode, type[CallError]] = {
    grpc.StatusCode.INVALID_ARGUMENT: InvalidRequestError,
    grpc.StatusCode.OUT_OF_RANGE: TooLargeError,
    grpc.StatusCode.RESOURCE_EXHAUSTED: QuotaError,
    grpc.StatusCode.NOT_FOUND: NotFoundError,
    grpc.StatusCode.UNAUTHENTICATED: AccessError,
    grpc.StatusCode.PERMISSION_DENIED: AccessError,
    grpc.StatusCode.FAILED_PRECONDITION: ConflictError,
    grpc.StatusCode.ALREADY_EXISTS: ConflictError,
    grpc.StatusCode.ABORTED: ConflictError,
}
# RESOURCE_EXHAUSTED has three meanings. The server marks overload with this trailer,
_RETRY_TRAILER = "lengthmax-retry"
# and gRPC itself refuses an oversized message in these words.
_OVERSIZED = "larger than max"
# What grpc.aio puts in place of the status of a stream that the server ends during a write.
_STATUS_LOST = "Internal error from Core"


def translate(error: grpc.RpcError, address: str) -> CallError:
    """The exception to raise for a gRPC failure in talking to `address`."""
    code, details = error.code(), error.details() or ""
    if code is grpc.StatusCode.INTERNAL and details == _STATUS_LOST:
        return ended_early(address)
    # A gRPC server that is stopping cancels the calls it had not begun.
    if code in (grpc.StatusCode.UNAVAILABLE, grpc.StatusCode.CANCELLED):
        return UnavailableError(f"the server at {address} is unavailable: {details}", code, details)
    if code is grpc.StatusCode.DEADLINE_EXCEEDED:
        return DeadlineError(f"the server at {address} did not answer in time", code, details)
    if code is grpc.StatusCode.RESOURCE_EXHAUSTED:
        trailers: Any = error.trailing_metadata() or ()
        if any(key == _RETRY_TRAILER for key, _ in trailers):
            return OverloadedError(details, code, details)
        if _OVERSIZED in details:
            return TooLargeError(f"the message is past the size limit: {details}", code, details)
    if kind := _BY_CODE.get(code):
        return kind(details or code.name, code, details)
    return CallError(f"the call to {address} failed with {code.name}: {details}", code, details)


def ended_early(address: str) -> CallError:
    message = f"the server at {address} ended the stream with a request unanswered"
    return UnavailableError(message, grpc.StatusCode.UNAVAILABLE)
