"""Why the store or the job queue refuses. The server gives each a status code."""

import reprlib

from lengthmax.errors import LengthmaxError


class NotFoundError(LengthmaxError):
    """No such vocabulary, name, job or upload."""


class LimitError(LengthmaxError):
    """A configured limit has been reached, or the disk is full."""


class ConflictError(LengthmaxError):
    """The request is well formed, but the server's present state does not allow it."""


class ForbiddenError(LengthmaxError):
    """The request reaches for something outside what the operator has offered."""


class DamagedError(LengthmaxError):
    """Something in the state folder cannot be read."""


_brief = reprlib.Repr()
_brief.maxstring = 80


def quoted(text: str) -> str:
    """A caller's text, cut short enough for a status message, which travels in a header."""
    return _brief.repr(text)
