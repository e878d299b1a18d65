"""What can be wrong with a corpus."""

from lengthmax.errors import InputError, printable


class CorpusError(InputError):
    """An input cannot be read. The message names the file, the place and the remedy."""

    def __init__(self, *args: object) -> None:
        super().__init__(*(printable(arg) if isinstance(arg, str) else arg for arg in args))


class OutsideRootError(CorpusError):
    """An input leads out of the folder that reading is confined to."""


class Fault(Exception):
    """What a reader found wrong. It becomes a `CorpusError` once the file's name is added."""

    def __init__(self, problem: str, line: int | None = None) -> None:
        super().__init__(problem)
        self.problem = problem
        self.line = line


class NotText(Fault):
    """The file is of a kind that no flag makes readable."""


class BadRecord(Fault):
    """A fault that spoils one record and leaves the others readable."""

    may_be_every_record = False
    """Whether no good record has been seen, so that --skip-invalid might leave nothing."""

    def __str__(self) -> str:
        hint = "" if self.may_be_every_record else "; --skip-invalid leaves such records out"
        return self.problem + hint


class NoText(BadRecord):
    """A record has no string where the text column points."""


class BrokenRecords:
    """Skips or reports broken records.

    An error before the first good record is deferred, to learn whether --skip-invalid would help.
    """

    def __init__(self, skip_invalid: bool) -> None:
        self._skip_invalid = skip_invalid
        self._has_good = False
        self._first: BadRecord | None = None

    def good(self) -> None:
        self._has_good = True
        self.settle()

    def bad(self, fault: Fault) -> None:
        """Raise `fault`, unless the record is to be skipped or the error deferred."""
        if not isinstance(fault, BadRecord):
            self.settle()
            raise fault
        if not self._skip_invalid:
            self._first = self._first or fault
            if self._has_good:
                self.settle()

    def settle(self) -> None:
        """Raise the deferred error, if there is one."""
        if self._first:
            self._first.may_be_every_record = not self._has_good
            raise self._first
