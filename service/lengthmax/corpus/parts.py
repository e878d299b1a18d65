"""Reading a file, or a part of one, in whatever format it has."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass
from pathlib import Path
from typing import IO

from lengthmax.corpus.batches import Batch
from lengthmax.corpus.decoding import CUT_SHORT, Content, Stored, read_blocks
from lengthmax.corpus.errors import CorpusError, Fault
from lengthmax.corpus.formats import detect_format, is_named_compressed, named_format
from lengthmax.corpus.jsonl import read_jsonl
from lengthmax.corpus.listing import File
from lengthmax.corpus.options import ReadOptions
from lengthmax.corpus.table import Header, find_header, read_table
from lengthmax.corpus.text import read_text


@dataclass(frozen=True)
class Layout:
    """What the top of a file tells about the rest."""

    format: str
    header: Header | None = None

    @classmethod
    def of(cls, file: File, content: Content, options: ReadOptions) -> "Layout":
        if content.is_stub and is_named_compressed(file.name):
            raise Fault(CUT_SHORT)
        format_ = detect_format(file.name, content.head, options)
        is_table = format_ in ("csv", "tsv")
        return cls(format_, find_header(content.head, format_, options) if is_table else None)


@dataclass(frozen=True)
class Part:
    """Whole records of one file: bytes `start` to `stop`, or in Parquet those row groups."""

    file: File
    size: int
    start: int = 0
    stop: int | None = None
    layout: Layout | None = None
    """Needed when the part does not start at the top."""

    def read(self, options: ReadOptions) -> Iterator[Batch]:
        with reporting(self.file, self.start):
            if is_parquet(self.file, options):
                from lengthmax.corpus.parquet import read_parquet

                yield from read_parquet(seekable_path(self.file), options, self.start, self.stop)
                return
            with open_file(self.file) as stream:
                if self.start:
                    stream.seek(self.start)
                stored = Stored(stream, None if self.stop is None else self.stop - self.start)
                for batch in self._records(stored, options):
                    batch.consumed = stored.take_count()
                    yield batch
                yield Batch(consumed=stored.take_count())

    def _records(self, stored: Stored, options: ReadOptions) -> Iterator[Batch]:
        if self.start and self.layout:
            blocks, layout = read_blocks(stored), self.layout
        else:
            content = Content(stored, options.codec)
            blocks, layout = content.blocks, self.layout or Layout.of(self.file, content, options)
        if layout.format == "text":
            yield from read_text(blocks, options)
        elif layout.format == "jsonl":
            yield from read_jsonl(blocks, options)
        elif layout.header:
            yield from read_table(blocks, layout.header, options, from_top=not self.start)


def is_parquet(file: File, options: ReadOptions) -> bool:
    return named_format(file.name, options) == "parquet"


def seekable_path(file: File) -> Path:
    if file.path is None or file.version is None:
        raise Fault("Parquet cannot be read from a pipe; save it to a file")
    return file.path


@contextmanager
def open_file(file: File) -> Iterator[IO[bytes]]:
    if file.path and file.version and File.at(file.name, file.path).size != file.size:
        raise Fault("changed while the corpus was being read")
    with file.path.open("rb") if file.path else nullcontext(sys.stdin.buffer) as stream:
        yield stream


@contextmanager
def reporting(file: File, start: int = 0) -> Iterator[None]:
    """Name `file` in any error, and count lines from its top though reading began at `start`."""
    try:
        yield
    except Fault as fault:
        place = f", line {_lines_before(file, start) + fault.line}" if fault.line else ""
        raise CorpusError(f"{file.name}{place}: {fault}") from None
    except OSError as error:
        raise CorpusError(f"{file.name}: {error.strerror or error}") from error


def _lines_before(file: File, offset: int) -> int:
    if not offset:
        return 0
    with open_file(file) as stream:
        return sum(block.count(b"\n") for block in read_blocks(Stored(stream, offset)))
