"""Corpora that callers have sent, kept in the state folder until they have been trained on."""

import os
import shutil
import time
from collections.abc import Collection
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import BinaryIO

from lengthmax._common.files import is_locked, sync_directory, try_lock
from lengthmax.errors import InputError
from lengthmax.server.jobs.records import is_handle, new_handle
from lengthmax.server.settings import StateSettings
from lengthmax.server.store.errors import LimitError, NotStoredError, quoted
from lengthmax.server.store.state_folder import Record, StateFolder, read_record, write_record

UNUSED_SECONDS = 3600
MAX_FILES = 10_000
MAX_NAME_BYTES = 255

_LOCK, _FILES, _RECORD = "lock", "files", "upload.json"


@dataclass
class UploadRecord(Record):
    """The files in the order they came. Writing this completes an upload."""

    files: list[str]


class Upload:
    """An upload in progress. If it is closed, or its server dies, before `complete`, it is void."""

    def __init__(self, folder: StateFolder, max_bytes: int) -> None:
        self.id = new_handle()
        self.size = 0
        self.names: list[str] = []
        self._path = folder.uploads / self.id
        self._max_bytes = max_bytes
        self._file: BinaryIO | None = None
        (self._path / _FILES).mkdir(parents=True)
        self._lock = try_lock(self._path / _LOCK)

    def write(self, file_name: str, data: bytes) -> None:
        """Append to the current file, after starting a new one if `file_name` is not empty."""
        self.size += len(data)
        if self.size > self._max_bytes:
            raise LimitError(
                f"the upload is past the limit of {self._max_bytes} bytes (--max-upload-bytes)"
            )
        if file_name:
            self._start_file(file_name)
        if self._file is None:
            raise InputError("the first message of an upload needs a file_name")
        self._file.write(data)

    def complete(self) -> None:
        if not self.size:
            raise InputError("the upload is empty")
        self._end_file()
        sync_directory(self._path / _FILES)
        write_record(self._path / _RECORD, UploadRecord(self.names))

    def close(self, *, keep: bool) -> None:
        if self._file is not None:
            with suppress(OSError):  # Flushing fails again on a full disk.
                self._file.close()
        if not keep:
            shutil.rmtree(self._path, ignore_errors=True)
        if self._lock is not None:
            self._lock.close()

    def _start_file(self, name: str) -> None:
        if (
            name in (".", "..", "-")
            or {"/", "\\"} & set(name)
            or not name.isprintable()
            or len(name.encode()) > MAX_NAME_BYTES
        ):
            raise InputError(f"{quoted(name)} is not a plain file name, such as 'news.jsonl.gz'")
        if len(self.names) == MAX_FILES:
            raise LimitError(f"an upload can hold at most {MAX_FILES} files")
        self._end_file()
        try:
            self._file = (self._path / _FILES / name).open("xb")
        except FileExistsError:
            raise InputError(
                f"the upload already has a file {quoted(name)}: give file_name only in the first "
                "message of each file"
            ) from None
        self.names.append(name)

    def _end_file(self) -> None:
        if self._file is not None:
            self._file.flush()
            os.fsync(self._file.fileno())
            self._file.close()


class Uploads:
    """All the uploads in a state folder. Every method may block."""

    def __init__(self, folder: StateFolder, settings: StateSettings) -> None:
        self._folder = folder
        self._settings = settings

    def begin(self, uncounted: Collection[str] = ()) -> Upload:
        with self._folder.locked():
            counted = {path.name for path in self._paths()}.difference(uncounted)
            if len(counted) >= self._settings.max_uploads:
                raise LimitError(
                    f"the server is at its limit of {self._settings.max_uploads} uploads "
                    "(--max-uploads): one is removed when its job ends, or after an hour unused"
                )
            return Upload(self._folder, self._settings.max_upload_bytes)

    def files(self, id: str) -> tuple[Path, list[str]]:
        """The folder that holds the files of a complete upload, and their names."""
        if is_handle(id):
            path = self._folder.uploads / id
            with suppress(FileNotFoundError):
                return path / _FILES, read_record(path / _RECORD, UploadRecord).files
        raise NotStoredError(f"no upload has the id {quoted(id)}: it may have been used or expired")

    def remove(self, id: str) -> None:
        path = self._folder.uploads / id
        with suppress(OSError):  # First, so that nobody is handed half an upload.
            (path / _RECORD).unlink()
        shutil.rmtree(path, ignore_errors=True)

    def remove_stale(self, in_use: Collection[str]) -> None:
        """Remove the uploads that broke off or that nobody came back for."""
        with self._folder.locked():
            for path in self._paths():
                with suppress(FileNotFoundError):  # Its receiver is removing it.
                    if path.name not in in_use and _is_stale(path):
                        self.remove(path.name)

    def _paths(self) -> list[Path]:
        return [path for path in self._folder.uploads.iterdir() if is_handle(path.name)]


def _is_stale(path: Path) -> bool:
    if is_locked(path / _LOCK):
        return False
    record = path / _RECORD
    return not record.exists() or time.time() - record.stat().st_mtime > UNUSED_SECONDS
