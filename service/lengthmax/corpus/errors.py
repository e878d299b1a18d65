"""What can be wrong with a corpus."""

from lengthmax.errors import InputError, printable


class CorpusError(InputError):
    """An input cannot be read. The message names the file, the place and the way out."""

    def __init__(self, *args: object) -> None:
        super().__init__(*(printable(arg) if isinstance(arg, str) else arg for arg in args))


class OutsideRootError(CorpusError):
    """An input leads out of the folder that reading is confined to."""


class Fault(Exception):
    """A reader's complaint. It becomes a `CorpusError` once the file's name is added."""

    def __init__(self, problem: str, line: int | None = None) -> None:
        super().__init__(problem)
        self.problem = problem
        self.line = line


class NotText(Fault):
    """The file is of a kind that no flag makes readable."""


class BadRecord(Fault):
    """A fault that spoils one record and leaves the others readable."""

    is_the_rule = False
    """Whether no good record is known, so that skipping may leave nothing."""

    def __str__(self) -> str:
        hint = "" if self.is_the_rule else "; --skip-invalid leaves such records out"
        return self.problem + hint


class NoText(BadRecord):
    """A record has no string where the text column points."""
