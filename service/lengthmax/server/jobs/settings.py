"""What the operator allows jobs and uploads."""

from dataclasses import dataclass
from pathlib import Path

GIB = 2**30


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
