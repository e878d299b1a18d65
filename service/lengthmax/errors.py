"""The exceptions that lengthmax raises for a caller's mistake."""

import re

# Control characters, line and paragraph separators, the marks that change the direction of text,
# and the surrogates that stand for undecodable bytes in file names.
_UNPRINTABLE = re.compile(
    r"[\x00-\x1f\x7f-\x9f\u061c\u200e\u200f\u2028-\u202e\u2066-\u2069\ud800-\udfff]"
)


def printable(text: str) -> str:
    """`text` on one line, with whatever a terminal would act on spelled as an escape."""
    return _UNPRINTABLE.sub(_escaped, text)


def _escaped(match: re.Match[str]) -> str:
    if "\udc80" <= match[0] <= "\udcff":  # How Python holds a byte that is not UTF-8.
        return f"\\x{ord(match[0]) & 0xFF:02x}"
    return match[0].encode("unicode_escape").decode()


class LengthmaxError(Exception):
    """Base of every error whose message is meant for the user."""


class InputError(LengthmaxError, ValueError):
    """A text, an id or a setting is not acceptable."""


def lone_surrogate(error: UnicodeEncodeError) -> InputError:
    """For a string that failed to become UTF-8. The engine raises this too."""
    return InputError(
        f"the text has a lone surrogate at position {error.start}, which UTF-8 cannot hold"
    )


class VocabularyError(InputError):
    """A vocabulary is damaged, invalid or in a format this release cannot read."""


class VocabularyWarning(UserWarning):
    """A model's tokenizer was loaded, but its ids may differ from those of transformers."""


class MissingExtraError(LengthmaxError, ImportError):
    """A feature needs an optional dependency that is not installed."""

    @classmethod
    def of(cls, feature: str, extra: str) -> "MissingExtraError":
        """The error that tells the user to install `extra` in order to use `feature`."""
        return cls(f"{feature} needs the '{extra}' extra: install lengthmax[{extra}]")
