"""The exceptions that lengthmax raises for a caller's mistake."""


class LengthmaxError(Exception):
    """Base of every error whose message is meant for the user."""


class InputError(LengthmaxError, ValueError):
    """A text, an id or a setting is not acceptable."""


class VocabularyError(InputError):
    """A vocabulary is damaged, invalid or in a format this release cannot read."""


class MissingExtraError(LengthmaxError, ImportError):
    """A feature needs an optional dependency that is not installed."""

    @classmethod
    def of(cls, feature: str, extra: str) -> "MissingExtraError":
        return cls(f"{feature} needs the '{extra}' extra: install lengthmax[{extra}]")
