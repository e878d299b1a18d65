"""The state folder: versioned records, replaced atomically, and the locks that guard them.

Readers take no lock, since a file is only ever replaced whole. Locks are `flock`s, which the kernel
releases when their holder dies, so nothing needs repair after `kill -9`.
"""

import errno
import fcntl
import json
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from pathlib import Path
from typing import Any, BinaryIO, TypeVar

from lengthmax._common.files import PARTIAL_SUFFIX, StrPath, write_atomically
from lengthmax.server.store.errors import DamagedError, LimitError, NewerFormatError, StateError

FORMAT_VERSION = 1
LOCK_WAIT_SECONDS = 30

Record = TypeVar("Record")


class StateFolder:
    """The folder that workers, replicas and trainers share. Created if it does not exist."""

    def __init__(self, path: StrPath) -> None:
        self.path = Path(path).absolute()
        self.catalog = self.path / "catalog.json"
        self.vocabularies = self.path / "vocabularies"
        self.jobs = self.path / "jobs"
        self.queue = self.path / "queue"
        self.queue_v2 = self.path / "queue-v2"  # This and the next are made when first needed.
        self.failed = self.path / "failed"
        self.uploads = self.path / "uploads"
        self._thread = threading.local()
        if self.catalog.exists():  # A newer release's folder is refused before it is touched.
            read_record(self.catalog, dict)
        for folder in (self.vocabularies, self.jobs, self.queue, self.uploads):
            folder.mkdir(parents=True, exist_ok=True)

    @contextmanager
    def locked(self) -> Iterator[None]:
        """Be the only writer among all processes. Blocks may nest."""
        nested = getattr(self._thread, "holds_lock", False)
        with reporting_full_disk(), nullcontext() if nested else self._wait_for_lock():
            self._thread.holds_lock = True
            try:
                yield
            finally:
                self._thread.holds_lock = nested

    def remove_partial_files(self) -> None:
        """Clear away what killed writers left."""
        with self.locked():
            for folder in (self.path, self.vocabularies, self.jobs):
                for partial in folder.glob(f".*{PARTIAL_SUFFIX}"):
                    partial.unlink()

    def _wait_for_lock(self) -> BinaryIO:
        deadline = time.monotonic() + LOCK_WAIT_SECONDS
        while (lock := try_lock(self.path / "lock")) is None:
            if time.monotonic() > deadline:
                raise StateError(
                    f"another process has held the state folder's lock for {LOCK_WAIT_SECONDS} s"
                )
            time.sleep(0.005)
        return lock


def try_lock(path: Path) -> BinaryIO | None:
    """Lock `path` for as long as any process has the returned file open; None if it is taken."""
    file = path.open("ab")
    try:
        fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError as error:
        file.close()
        if isinstance(error, BlockingIOError):
            return None
        raise
    return file


def is_locked(path: Path) -> bool:
    if (lock := try_lock(path)) is None:
        return True
    lock.close()
    return False


@contextmanager
def reporting_full_disk() -> Iterator[None]:
    try:
        yield
    except OSError as error:
        if error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
            raise LimitError(f"the state folder's disk is full: {error.strerror}") from error
        raise


def write_record(path: Path, record: object) -> None:
    # No `asdict` and no indenting: both run in Python, and a long catalog would hold up requests.
    text = json.dumps({"version": FORMAT_VERSION, **vars(record)}, default=vars)
    write_atomically(path, text.encode() + b"\n")


def read_record(path: Path, build: Callable[[dict[str, Any]], Record]) -> Record:
    return parse_record(path, path.read_bytes(), build)


def parse_record(path: Path, data: bytes, build: Callable[[dict[str, Any]], Record]) -> Record:
    """Check the version of what `write_record` wrote at `path`, and build it from its fields."""
    try:
        fields = json.loads(data)
        version = fields.pop("version")
        if version > FORMAT_VERSION:
            raise NewerFormatError(
                f"{path.name} in the state folder has format version {version}, and this release "
                f"reads up to {FORMAT_VERSION}: upgrade lengthmax"
            )
        return build(fields)
    except (ValueError, TypeError, KeyError, AttributeError) as error:
        raise DamagedError(f"{path.name} in the state folder is damaged: {error}") from error
