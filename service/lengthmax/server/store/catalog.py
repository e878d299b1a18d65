"""The one record that says which vocabularies are stored and where each name points."""

import re
import time
from dataclasses import dataclass, field
from typing import Any, Literal

from typing_extensions import Self

from lengthmax._common.inputs import Kind
from lengthmax.errors import InputError
from lengthmax.server.store.errors import NotStoredError, StateError, quoted
from lengthmax.server.store.state_folder import Record

DEFAULT_NAME = "default"

Origin = Literal["bundled", "file", "upload", "snapshot", "job", "recovered"]

_ID = re.compile(r"[0-9a-fA-F]{32}")
_NAME = re.compile(r"[A-Za-z0-9][A-Za-z0-9._/-]{0,199}")  # Room for any on HuggingFace's hub.


def is_id(reference: str) -> bool:
    return _ID.fullmatch(reference) is not None


def check_name(name: str) -> None:
    if is_id(name):
        raise InputError(f"the name {name!r} would be mistaken for a vocabulary id")
    # A name never becomes a path here, but it may in a caller's hands.
    if not _NAME.fullmatch(name) or {"", ".", ".."}.intersection(name.split("/")):
        raise InputError(
            f"{quoted(name)} is not a vocabulary name: use 1 to 200 letters, digits, '.', '_', '-' "
            "or '/', starting with a letter or digit, and with no part that is empty, '.' or '..'"
        )


@dataclass
class Entry(Record):
    """What is known of a stored vocabulary without loading it."""

    vocab_size: int
    rule: str
    file_bytes: int
    created: float
    origin: Origin
    job_id: str = ""
    has_chat_template: bool = False
    kind: Kind = "lengthmax"


@dataclass
class Pointer(Record):
    """Where a name points, where it pointed before, and which job, if any, moved it last."""

    id: str
    previous: str
    updated: float
    job_id: str = ""


@dataclass
class Catalog(Record):
    vocabularies: dict[str, Entry] = field(default_factory=dict)
    names: dict[str, Pointer] = field(default_factory=dict)
    swaps: int = 0
    """How often a name has moved from one id to another, in the life of the state folder."""
    seed: str = ""
    """The id of the last `--vocab`, so that restarting with the same file undoes no swap."""

    @classmethod
    def from_fields(cls, stored: dict[str, Any]) -> Self:
        entries = {id: Entry.from_fields(entry) for id, entry in stored["vocabularies"].items()}
        names = {name: Pointer.from_fields(pointer) for name, pointer in stored["names"].items()}
        return super().from_fields(stored | {"vocabularies": entries, "names": names})

    def id_of(self, reference: str) -> str:
        """The id that a name or id stands for. There is no fallback."""
        reference = reference or DEFAULT_NAME
        if pointer := self.names.get(reference):
            return pointer.id
        if reference in self.vocabularies:
            return reference
        if is_id(reference):
            raise NotStoredError(f"no vocabulary has the id {reference}")
        check_name(reference)
        raise NotStoredError(f"no vocabulary is named {reference!r}")

    def names_of(self, id: str) -> list[str]:
        return sorted(name for name, pointer in self.names.items() if pointer.id == id)

    def previous_id(self, name: str) -> str:
        """What a rollback of `name` would activate; empty if nothing is there to go back to."""
        previous = self.names[name].previous
        return previous if previous in self.vocabularies else ""

    def point(self, name: str, id: str, job_id: str = "") -> None:
        pointer = self.names.setdefault(name, Pointer(id, "", time.time(), job_id))
        if pointer.id != id:
            # Rolling a job back should skip its half-trained snapshots.
            if not job_id or pointer.job_id != job_id:
                pointer.previous = pointer.id
            pointer.id, pointer.updated, pointer.job_id = id, time.time(), job_id
            self.swaps += 1

    def remove(self, reference: str) -> None:
        """Forget a name, or a vocabulary that no name points to."""
        if not reference:
            raise InputError("say which vocabulary id or name to delete")
        id = self.id_of(reference)
        if reference == DEFAULT_NAME:
            raise StateError(f"the name {DEFAULT_NAME!r} can be moved, but not deleted")
        if reference in self.names:
            del self.names[reference]
        elif names := self.names_of(id):
            raise StateError(
                f"vocabulary {id} is served as {names[0]!r}: move or delete that name first"
            )
        else:
            del self.vocabularies[id]
