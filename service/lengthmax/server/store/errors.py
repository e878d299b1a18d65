"""Why the store or the job queue refuses. The server gives each a status code.

Callers never see these classes: `lengthmax.client` raises its own, chosen by that code.
"""

import reprlib

from lengthmax.errors import LengthmaxError


class NotStoredError(LengthmaxError):
    """No such vocabulary, name, job or upload."""


class LimitError(LengthmaxError):
    """A configured limit has been reached, or the disk is full."""


class StateError(LengthmaxError):
    """The request is well formed, but the server's present state does not allow it."""


class NewerFormatError(StateError):
    """A newer release wrote the record, so it is unreadable here but not damaged."""


class ForbiddenError(LengthmaxError):
    """The request reaches for something outside what the operator has offered."""


class DamagedError(LengthmaxError):
    """Something in the state folder cannot be read."""


_brief = reprlib.Repr()
_brief.maxstring = 80


def quoted(text: str) -> str:
    """A caller's text, cut short enough for a status message, which travels in a header."""
    return _brief.repr(text)
