"""The file from which an interrupted run resumes, and whether it is that of the present command.

A reader ignores the fields that it does not know, so a field can be added under the same version
if its absence has a meaning. A setting that a checkpoint does not name was at its default.
"""

import hashlib
import json
from collections.abc import Callable
from dataclasses import asdict, dataclass, fields
from pathlib import Path
from typing import Any

from lengthmax._common.files import write_atomically
from lengthmax._migration import checkpoint as migration
from lengthmax.corpus import Corpus
from lengthmax.errors import InputError
from lengthmax.training.packed_corpus import PackedCorpus
from lengthmax.training.schedule import Schedule, schedule_for
from lengthmax.training.settings import TrainSettings
from lengthmax.training.target import TrainTarget
from lengthmax.training.vocabulary import StringSet, WorkingVocabulary
from lengthmax.training.workspace import DAMAGED_NAME

FORMAT = "lengthmax-checkpoint"
VERSION = 2


class CheckpointMismatchError(InputError):
    """A checkpoint was made with other text or settings. `difference` says which, in words."""

    difference: str


@dataclass(frozen=True)
class Checkpoint:
    """How far a run has come."""

    schedule: Schedule
    """It is stored, so that a release that schedules differently can finish the run."""
    steps_done: int
    vocabulary: WorkingVocabulary
    grown: tuple[bytes, ...] | None = None
    """The tokens as growing left them, once it has ended."""

    @classmethod
    def from_json(cls, state: dict[str, Any]) -> "Checkpoint":
        strings, grown = StringSet(map(str.encode, state["strings"])), state["grown"]
        return cls(
            Schedule.from_json(state["schedule"]),
            state["steps_done"],
            WorkingVocabulary(strings, bytes.fromhex(state["roles"])),
            None if grown is None else tuple(map(str.encode, grown)),
        )

    def to_json(self) -> dict[str, Any]:
        return {
            "schedule": asdict(self.schedule),
            "steps_done": self.steps_done,
            "strings": list(map(bytes.decode, self.vocabulary.strings)),
            "roles": self.vocabulary.roles.hex(),
            "grown": None if self.grown is None else list(map(bytes.decode, self.grown)),
        }


class CheckpointFile:
    """A run's checkpoint on disk. One that another command made is refused, and left as it is."""

    def __init__(
        self,
        path: Path | None,
        settings: TrainSettings,
        target: TrainTarget,
        warn: Callable[[str], None],
    ) -> None:
        """Checks all but the text, which may take long to read. With no path, nothing is kept."""
        self._path, self._target = path, target
        self._origin = {"settings": asdict(settings), "base_id": target.base.id}
        self._stored = _read(path, warn) if path and path.exists() else None
        if self._stored and self._stored["version"] == VERSION:
            state = self._stored["state"]
            if changes := _changed_settings(state["settings"], settings):
                raise self._refusal(f"other settings ({'; '.join(changes)})")
            if state["base_id"] != target.base.id:
                raise self._refusal(f"other settings (--extend: it began from {state['base_id']})")

    def start(
        self, corpus: Corpus, packed: PackedCorpus, read: Callable[[Corpus], PackedCorpus]
    ) -> Checkpoint:
        """Where the run on `corpus`, which `read` has made into `packed`, begins or goes on."""
        target = self._target
        self._origin["text_digest"] = packed.digest
        schedule = schedule_for(target.settings, target.wanted, packed.size)
        if self._stored is None:
            return Checkpoint(schedule, 0, target.start())
        state = self._stored["state"]
        if self._stored["version"] == VERSION:
            if state["text_digest"] != packed.digest:
                raise self._refusal("other text")
            return Checkpoint.from_json(state)

        def measure(other: Corpus) -> tuple[str, int]:
            copy = read(other)
            copy.delete()
            return copy.digest, copy.size

        run = migration.Run(
            settings=asdict(target.settings),
            base_id=target.base.id,
            wanted=target.wanted,
            schedule=asdict(schedule),
            corpus=corpus,
            text=(packed.digest, packed.size),
            measure=measure,
        )
        if isinstance(upgraded := migration.upgrade(state, run), str):
            raise self._refusal(upgraded)
        return Checkpoint.from_json(upgraded)

    def save(self, checkpoint: Checkpoint) -> None:
        if self._path and checkpoint.steps_done:
            state = self._origin | checkpoint.to_json()
            header = {"format": FORMAT, "version": VERSION, "sha256": _checksum(state)}
            write_atomically(self._path, json.dumps({**header, "state": state}).encode())

    def _refusal(self, difference: str) -> InputError:
        refusal = CheckpointMismatchError(
            f"the checkpoint {self._path} was made with {difference}. To resume it, repeat the run"
            " that made it; to start again, delete it or choose another --checkpoint-dir"
        )
        refusal.difference = difference
        return refusal


def _read(path: Path, warn: Callable[[str], None]) -> dict[str, Any] | None:
    """None if it is damaged. Then it is set aside, with a warning."""
    try:
        document: dict[str, Any] = json.loads(path.read_bytes())
        ours = document["format"] == FORMAT
        newer = document["version"] > VERSION
        intact = not newer and _checksum(document["state"]) == document["sha256"]
    except (ValueError, LookupError, TypeError):
        ours = newer = intact = False
    if ours and newer:
        raise InputError(f"{path} was written by a newer lengthmax: upgrade, or delete it")
    if not (ours and intact):
        aside = path.replace(path.with_name(DAMAGED_NAME))
        warn(f"{path} is damaged, and is kept as {aside.name}; training starts over")
        return None
    return document


def _changed_settings(stored: dict[str, Any], settings: TrainSettings) -> list[str]:
    then = {field.name: field.default for field in fields(settings)} | stored
    now = asdict(settings)
    # Compared as JSON, in which a tuple and a list are the same.
    values = {name: (json.dumps(then[name]), json.dumps(now.get(name))) for name in then}
    return [f"{name} was {old}, not {new}" for name, (old, new) in values.items() if old != new]


def _checksum(state: object) -> str:
    return hashlib.sha256(json.dumps(state, sort_keys=True).encode()).hexdigest()
