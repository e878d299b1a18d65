"""The corpus as immutable scratch files, which every pass reads without parsing it again.

The files hold packed text. Work is divided by ranges of bytes, which the paper calls shards. A
range owns the pieces that begin in it.
"""

import hashlib
import re
import secrets
import zlib
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path
from typing import BinaryIO

from lengthmax import _engine
from lengthmax.cluster import Executor
from lengthmax.corpus import Corpus
from lengthmax.corpus.batches import DocumentBatch
from lengthmax.corpus.splits import Split
from lengthmax.errors import LengthmaxError
from lengthmax.training.packing import DOCUMENT_END, PIECE_END, Packer, without_markers
from lengthmax.training.settings import MIB

MIN_SPLIT_BYTES = 2 * MIB
MAX_SPLITS = 4096
BLOCK_BYTES = 2 * MIB

_PIECE_END = re.compile(b"[%s%s]" % (PIECE_END, DOCUMENT_END))


@dataclass
class ScratchFile:
    """The documents of one split."""

    path: Path
    size: int = 0
    text_bytes: int = 0
    documents: int = 0
    skipped: int = 0
    checksum: int = 0
    """Of the text as it was read, markers and all."""

    def pack(self, packer: Packer, batch: DocumentBatch) -> bytes:
        """The batch as packed text, which is counted as part of this file."""
        texts = list(filter(None, batch.texts))
        packed = packer.pack(texts, batch.unfinished)
        self.size += len(packed)
        self.text_bytes += sum(map(len, texts))
        self.documents += len(texts) - batch.unfinished
        self.skipped += batch.skipped
        self.checksum = zlib.crc32(packed, self.checksum)
        return packed


@dataclass(frozen=True)
class Scratch:
    folder: Path
    packer: Packer


@dataclass(frozen=True)
class PackedRange:
    path: Path
    start: int
    stop: int
    file_offset: int
    """Where the file begins in the whole of the packed text."""

    def blocks(self) -> Iterator[tuple[int, bytes]]:
        """Runs of whole pieces, each with its offset in the whole."""
        at = self.start
        while at < self.stop:
            # Opened for each block, so that a task ends soon after the files are deleted.
            with self.path.open("rb") as file:
                at = _next_piece(file, at)
                end = _next_piece(file, min(at + BLOCK_BYTES, self.stop))
                file.seek(at)
                block = file.read(end - at)
            if not block:
                return
            yield self.file_offset + at, block
            at = end


class PackedCorpus:
    def __init__(self, files: Iterable[ScratchFile]) -> None:
        files = list(files)
        self._files = [file for file in files if file.size]
        self.size = sum(file.size for file in files)
        self.text_bytes = sum(file.text_bytes for file in files)
        self.documents = sum(file.documents for file in files)
        self.skipped = sum(file.skipped for file in files)
        contents = repr([(file.size, file.checksum) for file in self._files])
        self.digest = hashlib.sha256(contents.encode()).hexdigest()

    @classmethod
    def read(
        cls,
        corpus: Corpus,
        folder: Path,
        executor: Executor,
        report: Callable[[float], None],
        packer: Packer,
    ) -> "PackedCorpus":
        """Copy the corpus into `folder`."""
        scratch = Scratch(folder, packer)
        if not corpus.rereadable:
            return cls([_write(scratch, _watched(corpus.batches(), report))])
        splits = corpus.splits(max(MIN_SPLIT_BYTES, corpus.size // MAX_SPLITS))
        return cls(executor.map(_copy, scratch, splits, lambda done: report(done / len(splits))))

    def delete(self) -> None:
        for file in self._files:
            file.path.unlink()

    def ranges(self, size: int | None = None) -> list[PackedRange]:
        """Ranges of at most `size` bytes, or else whole files, which divide no document."""
        ranges, offset = [], 0
        for file in self._files:
            count = -(-file.size // size) if size else 1
            edges = [file.size * index // count for index in range(count + 1)]
            ranges += [
                PackedRange(file.path, start, stop, offset) for start, stop in pairwise(edges)
            ]
            offset += file.size
        return ranges


def _copy(scratch: Scratch, split: Split) -> ScratchFile:
    if not scratch.folder.is_dir():
        raise LengthmaxError(
            f"a worker cannot see {scratch.folder}: put the checkpoint folder on storage that all"
            " share"
        )
    return _write(scratch, split.batches())


def _write(scratch: Scratch, batches: Iterable[DocumentBatch]) -> ScratchFile:
    # A random name, because a cluster may run the same task twice at once.
    file = ScratchFile(scratch.folder / secrets.token_hex(8))
    chunks = (file.pack(scratch.packer, batch) for batch in batches)
    for packed in without_markers(chunks, scratch.packer.markers):
        _append(file.path, packed)
    return file


def _append(path: Path, data: bytes) -> None:
    try:
        with path.open("ab") as file:
            file.write(data)
    except OSError as error:
        error.filename = str(path.parent)
        raise


def _watched(
    batches: Iterable[DocumentBatch], report: Callable[[float], None]
) -> Iterator[DocumentBatch]:
    for batch in batches:
        report(0.0)
        yield batch


def _next_piece(file: BinaryIO, at: int) -> int:
    """The first place from `at` on where a piece begins, or the file ends."""
    if at == 0:
        return 0
    file.seek(at - 1)
    end = _PIECE_END.search(file.read(_engine.MAX_PIECE))
    return at + end.start() if end else at
