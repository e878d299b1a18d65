"""The file from which an interrupted run resumes."""

import hashlib
import json
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from lengthmax._common.files import write_atomically
from lengthmax.errors import InputError
from lengthmax.training.vocabulary import StringSet, WorkingVocabulary

FORMAT = "lengthmax-checkpoint"
VERSION = 1
FIRST_READER, PRESENT_READER = 1, 2


@dataclass(frozen=True)
class Checkpoint:
    """The fields with a default are optional in the file, and older releases ignore them."""

    corpus: str
    """A digest of the text."""
    recipe: str
    """A digest of all else that decides the result."""
    steps_done: int
    vocabulary: WorkingVocabulary
    reader_version: int = FIRST_READER
    """Which rules chose and read the files; see `Corpus.as_first_read`."""
    grown: tuple[bytes, ...] | None = None
    """The tokens as growing left them, once it has ended."""

    def save(self, path: Path) -> None:
        state = {
            "corpus": self.corpus,
            "recipe": self.recipe,
            "steps_done": self.steps_done,
            "strings": list(map(bytes.decode, self.vocabulary.strings)),
            "standings": self.vocabulary.roles.hex(),  # The key is part of the format.
            "reader_version": self.reader_version,
            "grown": None if self.grown is None else list(map(bytes.decode, self.grown)),
        }
        document = {"format": FORMAT, "version": VERSION, "sha256": digest(state), "state": state}
        write_atomically(path, json.dumps(document).encode())

    @classmethod
    def load(cls, path: Path, warn: Callable[[str], None]) -> "Checkpoint | None":
        """None if there is none, or, with a warning, if it is damaged."""
        if not path.exists():
            return None
        try:
            document = json.loads(path.read_bytes())
            ours = document["format"] == FORMAT
            newer = document["version"] > VERSION
            intact = not newer and digest(document["state"]) == document["sha256"]
        except (ValueError, LookupError, TypeError):
            ours = newer = intact = False
        if ours and newer:
            raise InputError(f"{path} was written by a newer lengthmax: upgrade, or delete it")
        if not (ours and intact):
            warn(f"{path} is damaged; training starts over")
            return None
        state = document["state"]
        strings = StringSet(map(str.encode, state["strings"]))
        vocabulary = WorkingVocabulary(strings, bytes.fromhex(state["standings"]))
        reader_version, grown = state.get("reader_version", FIRST_READER), state.get("grown")
        if grown is not None:
            grown = tuple(map(str.encode, grown))
        corpus, recipe, steps_done = state["corpus"], state["recipe"], state["steps_done"]
        return cls(corpus, recipe, steps_done, vocabulary, reader_version, grown)


def digest(value: object) -> str:
    return hashlib.sha256(json.dumps(value, sort_keys=True).encode()).hexdigest()
