"""Writing one shard, so that its files appear whole or not at all."""

import os
import sys
import zlib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
from numpy.typing import NDArray

from lengthmax._common.files import atomic_writer
from lengthmax.sharding.manifest import Shard, ShardFile

_INDEX_TYPE = np.dtype("<u8")
_READ_BYTES = 1 << 20
_WRITE_BACK_BYTES = 2 << 20


@dataclass(frozen=True)
class Tokens:
    """The next ids of a shard. A long document may begin before them and go on after."""

    ids: NDArray[Any]
    ends: NDArray[np.int64]
    """Where in `ids` documents end."""
    text_bytes: int


class ChecksummedFile:
    closed = False

    def __init__(self, name: str, file: BinaryIO) -> None:
        self._name = name
        self._file = file
        self._size = 0
        self._crc = 0
        self._written_back = 0

    def write(self, data: Any) -> None:
        self._size += self._file.write(data)
        self._crc = zlib.crc32(data, self._crc)
        if self._size - self._written_back >= _WRITE_BACK_BYTES:
            _start_write_back(self._file, self._written_back, self._size)
            self._written_back = self._size

    def describe(self) -> ShardFile:
        return ShardFile(self._name, self._size, f"{self._crc:08x}")


def _start_write_back(file: BinaryIO, start: int, stop: int) -> None:
    """Have the disk work while we encode, so that the sync at the end finds little left to do."""
    # On this advice Linux starts to write the range's dirty pages, and does not wait for them.
    if sys.platform == "linux":
        with suppress(OSError):  # It is only advice, which a file system may refuse.
            os.posix_fadvise(file.fileno(), start, stop - start, os.POSIX_FADV_DONTNEED)


@contextmanager
def checksummed(path: Path) -> Iterator[ChecksummedFile]:
    with atomic_writer(path) as file:
        yield ChecksummedFile(path.name, file)


def describe_file(path: Path) -> ShardFile:
    crc = 0
    with path.open("rb") as stored:
        while block := stored.read(_READ_BYTES):
            crc = zlib.crc32(block, crc)
        return ShardFile(path.name, stored.tell(), f"{crc:08x}")


def is_intact(folder: Path, file: ShardFile) -> bool:
    try:
        return describe_file(folder / file.path) == file
    except FileNotFoundError:
        return False


def write_flat(stem: Path, stream: Iterable[Tokens]) -> Shard:
    """`.bin` holds the ids; `.idx` where each document starts, and where the last one ends."""
    documents = tokens = text_bytes = 0
    with (
        checksummed(stem.with_suffix(".bin")) as data,
        checksummed(stem.with_suffix(".idx")) as index,
    ):
        index.write(np.zeros(1, _INDEX_TYPE))
        for part in stream:
            data.write(part.ids)
            index.write((part.ends + tokens).astype(_INDEX_TYPE))
            documents += len(part.ends)
            tokens += len(part.ids)
            text_bytes += part.text_bytes
    return Shard(data.describe(), index.describe(), documents, tokens, text_bytes)
