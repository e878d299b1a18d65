"""Clients of a lengthmax server. They load no vocabulary and no engine."""

from lengthmax.client.admin import AdminClient
from lengthmax.client.aio import AsyncClient
from lengthmax.client.blocking import Client
from lengthmax.client.connection import Connection
from lengthmax.client.errors import (
    AccessError,
    CallError,
    ConflictError,
    DeadlineError,
    InvalidRequestError,
    NotFoundError,
    OverloadedError,
    QuotaError,
    TooLargeError,
    UnavailableError,
)
from lengthmax.client.results import Decoded, Encoding, StablePrefix

__all__ = [
    "AccessError",
    "AdminClient",
    "AsyncClient",
    "CallError",
    "Client",
    "ConflictError",
    "Connection",
    "DeadlineError",
    "Decoded",
    "Encoding",
    "InvalidRequestError",
    "NotFoundError",
    "OverloadedError",
    "QuotaError",
    "StablePrefix",
    "TooLargeError",
    "UnavailableError",
]
