"""What can be wrong with a corpus."""

from lengthmax.errors import InputError


class CorpusError(InputError):
    """An input cannot be read. The message names the file, the place and the way out."""


class OutsideRootError(CorpusError):
    """An input leads out of the folder that reading is confined to."""


class Fault(Exception):
    """A reader's complaint. It becomes a `CorpusError` once the file's name is added."""

    def __init__(self, problem: str, line: int | None = None) -> None:
        super().__init__(problem)
        self.problem = problem
        self.line = line


class BadRecord(Fault):
    """A fault that spoils one record and leaves the others readable."""

    def __str__(self) -> str:
        return f"{self.problem}; --skip-invalid leaves such records out"
