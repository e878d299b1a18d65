"""What is kept of a job: its record, and the files in its work folder."""

import re
import secrets
from dataclasses import dataclass, field
from enum import Enum
from pathlib import Path
from typing import Any

from lengthmax._common.files import write_atomically
from lengthmax.training import Progress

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
class Job:
    """A job's record. Add no field: the first release would take the record for a damaged one."""

    id: str
    name: str
    vocab_size: int
    created: float
    upload_id: str = ""
    state: JobState = JobState.QUEUED
    progress: Progress | None = None
    snapshot_ids: list[str] = field(default_factory=list)
    vocabulary_id: str = ""
    error: str = ""
    notices: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    attempts: int = 0
    """How often a trainer has been started for it."""
    crashes: int = 0
    """How often its trainer has died without recording an outcome."""
    started: float | None = None
    ended: float | None = None

    @classmethod
    def from_fields(cls, fields: dict[str, Any]) -> "Job":
        state, progress = fields.pop("state"), fields.pop("progress")
        return cls(state=JobState(state), progress=progress and Progress(**progress), **fields)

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
        self.order = path / "order.json"
        self.texts = path / "texts.jsonl"
        self.upload = path / "upload"  # Hard links to the upload, where the file system has them.
        self.base = path / "base.json"  # The vocabulary to extend.
        self.checkpoint = path / "checkpoint"
        self.result = path / "result.json"  # Written before the checkpoint is deleted.
        self.back_off = path / "back-off.json"
        self.log = path / "log"
        self.reserve = path / "reserve"

    def set_reserve_aside(self) -> None:
        """Take up some disk, to give back when the job's record must be written on a full one."""
        if not self.reserve.exists():
            write_atomically(self.reserve, bytes(RESERVE_BYTES))
