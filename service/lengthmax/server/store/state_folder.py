"""The state folder: versioned records, replaced atomically, and the locks that guard them.

Readers take no lock, since a file is only ever replaced whole. Locks are `flock`s, which the kernel
releases when their holder dies, so nothing needs repair after `kill -9`.
"""

import errno
import json
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, BinaryIO, TypeVar

from typing_extensions import Self

from lengthmax._common.files import PARTIAL_SUFFIX, StrPath, try_lock, write_atomically
from lengthmax.server.store.errors import DamagedError, LimitError, NewerFormatError, StateError

# A new field needs no new version: see `Record`. Any other change does, with a migration.
FORMAT_VERSION = 2
LOCK_WAIT_SECONDS = 30


@dataclass
class Record:
    """A JSON object in the state folder, which releases with more or fewer fields can share.

    A field that is missing takes its default, so every new field needs one. A field that this
    release does not know is written back as it was read.
    """

    unknown: dict[str, Any] = field(default_factory=dict, kw_only=True, repr=False)

    @classmethod
    def from_fields(cls, stored: dict[str, Any]) -> Self:
        names = cls.__dataclass_fields__.keys() - {"unknown"}
        known = {name: value for name, value in stored.items() if name in names}
        return cls(**known, unknown={name: stored[name] for name in stored.keys() - names})

    def to_fields(self) -> dict[str, Any]:
        known = vars(self).copy()
        return {**known.pop("unknown"), **known}


AnyRecord = TypeVar("AnyRecord", bound=Record)


class StateFolder:
    """The folder that workers, replicas and trainers share. Created if it does not exist."""

    def __init__(self, path: StrPath) -> None:
        self.path = Path(path).absolute()
        self.catalog = self.path / "catalog.json"
        self.vocabularies = self.path / "vocabularies"
        self.jobs = self.path / "jobs"
        self.queue = self.path / "queue"
        self.failed = self.path / "failed"
        self.uploads = self.path / "uploads"
        self.replicas = self.path / "replicas"
        self._thread = threading.local()
        if self.catalog.exists():  # A newer release's folder is refused before it is touched.
            read_record(self.catalog, Record)
        for folder in (self.vocabularies, self.jobs, self.queue, self.failed, self.uploads):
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


@contextmanager
def reporting_full_disk() -> Iterator[None]:
    try:
        yield
    except OSError as error:
        if error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
            raise LimitError(f"the state folder's disk is full: {error.strerror}") from error
        raise


def write_record(path: Path, record: Record) -> None:
    # No `asdict` and no indenting: both run in Python, and a long catalog would hold up requests.
    text = json.dumps({"version": FORMAT_VERSION, **record.to_fields()}, default=Record.to_fields)
    write_atomically(path, text.encode() + b"\n")


def read_record(path: Path, kind: type[AnyRecord]) -> AnyRecord:
    return parse_record(path, path.read_bytes(), kind)


def parse_record(path: Path, data: bytes, kind: type[AnyRecord]) -> AnyRecord:
    """Check the version of what `write_record` wrote at `path`, and build it from its fields."""
    try:
        fields = json.loads(data)
        version = fields.pop("version")
        if version > FORMAT_VERSION:
            raise NewerFormatError(
                f"{path.name} in the state folder has format version {version}, and this release "
                f"reads up to {FORMAT_VERSION}: upgrade lengthmax"
            )
        return kind.from_fields(fields)
    except (ValueError, TypeError, KeyError, AttributeError) as error:
        raise DamagedError(f"{path.name} in the state folder is damaged: {error}") from error
