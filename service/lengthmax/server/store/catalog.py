"""The one record that says which vocabularies are stored and where each name points."""

import re
import time
from dataclasses import dataclass, field
from typing import Any, Literal

from lengthmax.errors import InputError
from lengthmax.server.store.errors import NotStoredError, StateError, quoted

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


@dataclass(frozen=True)
class Entry:
    """What is known of a stored vocabulary without loading it."""

    vocab_size: int
    rule: str
    file_bytes: int
    created: float
    origin: Origin
    job_id: str = ""


@dataclass(frozen=True)
class Pointer:
    """Where a name points, where it pointed before, and which job, if any, moved it last."""

    id: str
    previous: str
    updated: float
    job_id: str = ""


@dataclass
class Catalog:
    vocabularies: dict[str, Entry] = field(default_factory=dict)
    names: dict[str, Pointer] = field(default_factory=dict)
    swaps: int = 0
    """How often a name has moved from one id to another, in the life of the state folder."""
    seed: str = ""
    """The id of the last `--vocab`, so that restarting with the same file undoes no swap."""

    @classmethod
    def from_fields(cls, fields: dict[str, Any]) -> "Catalog":
        return cls(
            vocabularies={id: Entry(**entry) for id, entry in fields["vocabularies"].items()},
            names={name: Pointer(**pointer) for name, pointer in fields["names"].items()},
            swaps=fields["swaps"],
            seed=fields["seed"],
        )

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
        old = self.names.get(name)
        if old is None:
            previous = ""
        elif old.id == id:
            return
        else:
            # Rolling a job back should skip its half-trained snapshots.
            previous = old.previous if job_id and old.job_id == job_id else old.id
            self.swaps += 1
        self.names[name] = Pointer(id, previous, time.time(), job_id)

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
