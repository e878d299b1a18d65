"""What the operator allows, what a caller has ordered, and what has become of it."""

import re
import secrets
from dataclasses import dataclass, field
from enum import Enum
from pathlib import Path
from typing import Any

from lengthmax.training import Progress

GIB = 2**30

_HANDLE = re.compile(r"[0-9a-f]{16}")


def new_handle() -> str:
    """An id for a job or an upload."""
    return secrets.token_hex(8)


def is_handle(text: str) -> bool:
    """Whether a caller's text has the form of such an id, and so is safe in a path."""
    return _HANDLE.fullmatch(text) is not None


@dataclass(frozen=True)
class JobSettings:
    """The operator's settings. The counts are for all servers that share the state folder."""

    corpus_dir: Path | None = None
    ray: str | None = None
    max_jobs: int = 16
    """Queued or running."""
    max_running_jobs: int = 1
    max_uploads: int = 8
    max_upload_bytes: int = 4 * GIB
    """Of each upload."""
    train_threads: int | None = None
    """The most that a job may use; None for every core."""
    train_memory: int = 2 * GIB
    """The largest memory budget that a job may ask for."""
    checkpoint_seconds: float = 300


@dataclass(frozen=True)
class Order:
    """What to train. With neither `paths` nor `upload_id`, the texts are in the work folder."""

    name: str
    """The name to publish to; empty to only store."""
    settings: dict[str, Any]
    """Every field of `TrainSettings`, so that a later release resumes with the same ones."""
    read_options: dict[str, Any]
    paths: list[str]
    upload_id: str
    snapshot_seconds: float | None
    """None to publish the result alone."""
    threads: int | None


class JobState(str, Enum):
    QUEUED = "queued"
    RUNNING = "running"
    SUCCEEDED = "succeeded"
    FAILED = "failed"
    CANCELLED = "cancelled"


@dataclass
class Job:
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
    crashes: int = 0
    started: float | None = None
    ended: float | None = None

    @classmethod
    def from_fields(cls, fields: dict[str, Any]) -> "Job":
        state, progress = fields.pop("state"), fields.pop("progress")
        return cls(state=JobState(state), progress=progress and Progress(**progress), **fields)

    @property
    def finished(self) -> bool:
        return self.state not in (JobState.QUEUED, JobState.RUNNING)


class WorkFolder:
    """The files of a job that has not finished."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.lock = path / "lock"  # Held by whoever is preparing or running the job.
        self.order = path / "order.json"
        self.texts = path / "texts.jsonl"
        self.base = path / "base.json"  # The vocabulary to extend.
        self.checkpoint = path / "checkpoint"
        self.log = path / "log"
        self.reserve = path / "reserve"  # Freed at the end, so that a full disk can be reported.
