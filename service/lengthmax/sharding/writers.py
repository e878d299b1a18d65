"""Writing one shard in each of the formats, so that its files appear whole or not at all."""

import os
import struct
import sys
import zlib
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
from numpy.typing import NDArray

from lengthmax._common.files import atomic_writer
from lengthmax.sharding.manifest import Manifest, ShardError, ShardFile

_INDEX_TYPE = np.dtype("<u8")
_READ_BYTES = 1 << 20
_WRITE_BACK_BYTES = 2 << 20

MAX_MEGATRON_DOCUMENT_TOKENS = MAX_LLMC_SHARD_TOKENS = 2**31 - 1
# The magic, the version, the type of an id, and the numbers of sequences and of document bounds.
_MEGATRON_HEADER = struct.Struct("<9sQBQQ")
_MEGATRON_SIGNATURE = (b"MMIDIDX\0\0", 1)
_MEGATRON_TYPE_CODES = {"int32": 4, "uint16": 8}
_LLMC_HEADER = struct.Struct("<3i1012x")
# The magic and the version of its GPT-2 files, and of its Llama 3 files.
_LLMC_SIGNATURES = {"uint16": (20240520, 1), "uint32": (20240801, 7)}


@dataclass(frozen=True)
class Tokens:
    """The next ids of a shard. A long document may begin before them and go on after."""

    ids: NDArray[Any]
    ends: NDArray[np.int64]
    """Where in `ids` documents end."""


Files = tuple[ShardFile, ShardFile | None]
"""A shard's data, and its index if the format has one."""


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


def writer_for(shard_format: str) -> Callable[[Path, Iterable[Tokens]], Files]:
    if shard_format == "parquet":
        from lengthmax.sharding.parquet import write_parquet

        return write_parquet
    return {"bin": write_flat, "megatron": write_megatron, "llmc": write_llmc}[shard_format]


def write_flat(stem: Path, stream: Iterable[Tokens]) -> Files:
    """`.bin` holds the ids; `.idx` where each document starts, and where the last one ends."""
    tokens = 0
    with (
        checksummed(stem.with_suffix(".bin")) as data,
        checksummed(stem.with_suffix(".idx")) as index,
    ):
        index.write(np.zeros(1, _INDEX_TYPE))
        for part in stream:
            data.write(part.ids)
            index.write((part.ends + tokens).astype(_INDEX_TYPE))
            tokens += len(part.ids)
    return data.describe(), index.describe()


def write_megatron(stem: Path, stream: Iterable[Tokens]) -> Files:
    """An `IndexedDataset` of Megatron-LM, with a sequence for each document.

    `.bin` holds the ids; `.idx` each sequence's length and byte offset, and the documents.
    """
    ends, tokens = [np.zeros(1, np.int64)], 0
    with (
        checksummed(stem.with_suffix(".bin")) as data,
        checksummed(stem.with_suffix(".idx")) as index,
    ):
        for part in stream:
            data.write(part.ids)
            ends.append(part.ends + tokens)
            tokens += len(part.ids)
            dtype = part.ids.dtype
        bounds = np.concatenate(ends)
        lengths = np.diff(bounds)
        if lengths.max() > MAX_MEGATRON_DOCUMENT_TOKENS:
            raise ShardError(
                f"a document has {lengths.max():,} tokens, and Megatron's index allows"
                f" {MAX_MEGATRON_DOCUMENT_TOKENS:,}; divide it with --documents or --separator"
            )
        documents = len(lengths)
        code = _MEGATRON_TYPE_CODES[dtype.name]
        index.write(_MEGATRON_HEADER.pack(*_MEGATRON_SIGNATURE, code, documents, len(bounds)))
        index.write(lengths.astype("<i4"))
        index.write((bounds[:-1] * dtype.itemsize).astype("<i8"))
        index.write(np.arange(documents + 1, dtype="<i8"))
    return data.describe(), index.describe()


def write_llmc(stem: Path, stream: Iterable[Tokens]) -> Files:
    """A data file of llm.c: a header of 256 int32s, and then the ids."""
    path, tokens = stem.with_suffix(".bin"), 0
    with atomic_writer(path) as file:
        file.seek(_LLMC_HEADER.size)
        for part in stream:
            tokens += len(part.ids)
            if tokens > MAX_LLMC_SHARD_TOKENS:
                raise ShardError(
                    f"an llm.c shard can hold {MAX_LLMC_SHARD_TOKENS:,} tokens; lower --shard-size,"
                    " or divide a document this long with --documents or --separator"
                )
            file.write(part.ids.data)
            signature = _LLMC_SIGNATURES[part.ids.dtype.name]
        file.seek(0)
        file.write(_LLMC_HEADER.pack(*signature, tokens))
    return describe_file(path), None


def llmc_notice(manifest: Manifest) -> str:
    """What llm.c would otherwise report only as a failed assertion or a bad magic number."""
    smallest = min(shard.tokens for shard in manifest.shards)
    wide = " Only its Llama 3 loader reads uint32 ids." if manifest.plan.dtype == "uint32" else ""
    return (
        f"llm.c needs more than a batch in each shard; the smallest has {smallest:,} tokens.{wide}"
    )
