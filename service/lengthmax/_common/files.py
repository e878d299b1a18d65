"""Writing files so that a crash or a full disk never leaves half of one."""

import fcntl
import os
import secrets
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO

StrPath = str | os.PathLike[str]

PARTIAL_SUFFIX = ".partial"


@contextmanager
def atomic_writer(path: StrPath) -> Iterator[BinaryIO]:
    """Open a file that replaces `path`, durably, only if the block ends without error."""
    target = Path(path)
    # A device or a pipe, such as /dev/stdout, must be written to and not replaced by a file.
    if target.exists() and not target.is_file():
        with target.open("wb") as file:
            yield file
        return
    if target.is_symlink():
        target = target.resolve()
    partial = target.with_name(f".{target.name}.{secrets.token_hex(4)}{PARTIAL_SUFFIX}")
    try:
        with partial.open("xb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        partial.replace(target)
    except OSError as error:
        if error.filename in (None, str(partial)):
            error.filename = str(target)
        raise
    finally:
        partial.unlink(missing_ok=True)
    sync_directory(target.parent)


def write_atomically(path: StrPath, data: bytes) -> None:
    with atomic_writer(path) as file:
        file.write(data)


def sync_directory(path: Path) -> None:
    """Make the renames and deletions inside `path` survive a power cut."""
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


@contextmanager
def locked_folder(path: Path, when_taken: Exception) -> Iterator[None]:
    """Make a folder if need be, and keep other runs out of it until the block ends."""
    path.mkdir(parents=True, exist_ok=True)
    descriptor = os.open(path, os.O_RDONLY)
    try:
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise when_taken from None
        except OSError:
            pass  # some network file systems cannot lock a folder
        yield
    finally:
        os.close(descriptor)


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
