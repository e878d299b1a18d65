"""What is kept of a job: its record, and the files in its work folder."""

import re
import secrets
from dataclasses import dataclass, field
from enum import Enum
from pathlib import Path
from typing import Any

from typing_extensions import Self

from lengthmax._common.files import write_atomically
from lengthmax.server.store.state_folder import Record

RESERVE_BYTES = 64 * 1024

_HANDLE = re.compile(r"[0-9a-f]{16}")


def new_handle() -> str:
    """An id for a job or an upload."""
    return secrets.token_hex(8)


def is_handle(text: str) -> bool:
    """Whether a caller's text has the form of such an id, and so is safe in a path."""
    return _HANDLE.fullmatch(text) is not None


class JobState(str, Enum):
    QUEUED = "queued"
    RUNNING = "running"
    SUCCEEDED = "succeeded"
    FAILED = "failed"
    CANCELLED = "cancelled"


@dataclass
class Job(Record):
    id: str
    name: str
    vocab_size: int
    created: float
    upload_id: str = ""
    state: JobState = JobState.QUEUED
    progress: dict[str, Any] | None = None
    """The fields of the trainer's latest `Progress`."""
    snapshot_ids: list[str] = field(default_factory=list)
    vocabulary_id: str = ""
    error: str = ""
    notices: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    attempts: int = 0
    """How often a trainer has been started for it."""
    crashes: int = 0
    """How often its trainer has died without recording an outcome."""
    transient_errors: int = 0
    """How often it has been postponed."""
    not_before: float = 0
    """When it may start again after the last of those."""
    started: float | None = None
    ended: float | None = None

    @classmethod
    def from_fields(cls, stored: dict[str, Any]) -> Self:
        job = super().from_fields(stored)
        job.state = JobState(job.state)
        return job

    def warn(self, text: str) -> None:
        if text not in self.warnings:
            self.warnings.append(text)

    @property
    def finished(self) -> bool:
        return self.state not in (JobState.QUEUED, JobState.RUNNING)


class WorkFolder:
    """The files of a job that has not finished, or has failed."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.lock = path / "lock"  # Held by whoever is preparing or running the job.
        self.spec = path / "spec.json"
        self.texts = path / "texts.jsonl"
        self.base = path / "base.json"  # The vocabulary to extend.
        self.checkpoint = path / "checkpoint"
        self.result = path / "result.json"  # Written before the checkpoint is deleted.
        self.log = path / "log"
        self.reserve = path / "reserve"

    def reserve_disk(self) -> None:
        """Take up some disk, to give back when the job's record must be written on a full one."""
        if not self.reserve.exists():
            write_atomically(self.reserve, bytes(RESERVE_BYTES))
