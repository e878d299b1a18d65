"""What the operator allows, and what has become of each job."""

import re
import secrets
from dataclasses import dataclass, field
from enum import Enum
from pathlib import Path
from typing import Any

from lengthmax.files import write_atomically
from lengthmax.training import Progress

GIB = 2**30
RESERVE_BYTES = 64 * 1024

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
    """0 leaves the jobs to the other servers."""
    max_failed_jobs: int = 16
    """Those whose checkpoint and corpus are kept."""
    job_retries: int = 10
    """Of each job, after faults that may pass."""
    max_uploads: int = 8
    max_upload_bytes: int = 4 * GIB
    """Of each upload."""
    train_threads: int | None = None
    """The most that a job may use; None for every core."""
    train_memory: int = 2 * GIB
    """The largest memory budget that a job may ask for."""
    checkpoint_seconds: float = 300


class JobState(str, Enum):
    QUEUED = "queued"
    RUNNING = "running"
    SUCCEEDED = "succeeded"
    FAILED = "failed"
    CANCELLED = "cancelled"


@dataclass
class Job:
    """The first release takes a record with any other field for a damaged one."""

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
        self.reserve = path / "reserve"  # Freed so that a full disk can be reported.

    def set_reserve_aside(self) -> None:
        if not self.reserve.exists():
            write_atomically(self.reserve, bytes(RESERVE_BYTES))
