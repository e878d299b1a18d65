"""Clients of a lengthmax server. They load no vocabulary and no engine."""

from lengthmax.client.connection import Connection
from lengthmax.client.errors import (
    AccessError,
    CallError,
    ConflictError,
    DeadlineError,
    InvalidRequestError,
    NotFoundError,
    OverloadedError,
    TooLargeError,
    UnavailableError,
)

__all__ = [
    "AccessError",
    "CallError",
    "ConflictError",
    "Connection",
    "DeadlineError",
    "InvalidRequestError",
    "NotFoundError",
    "OverloadedError",
    "TooLargeError",
    "UnavailableError",
]
