"""Opening a file, and passing it or a part of it to the reader of its format."""

import glob
import shlex
import stat
import sys
from collections.abc import Generator, Iterator
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass
from pathlib import Path
from typing import IO

from lengthmax.corpus.batches import DocumentBatch
from lengthmax.corpus.errors import CorpusError, Fault, NotText
from lengthmax.corpus.formats.binary import ARROW, BINARY, PARQUET, Kind, kind_by_signature, kind_of
from lengthmax.corpus.formats.column import TextColumn
from lengthmax.corpus.formats.decoding import CUT_SHORT, Content, Stored, read_blocks
from lengthmax.corpus.formats.detection import (
    detect_format,
    is_named_compressed,
    named_format,
    suffix_of,
)
from lengthmax.corpus.formats.json_values import read_json
from lengthmax.corpus.formats.jsonl import read_jsonl
from lengthmax.corpus.formats.table import Header, find_header, read_table
from lengthmax.corpus.formats.text import read_text
from lengthmax.corpus.formats.wet import read_wet
from lengthmax.corpus.options import ReadOptions

_SIGNATURE_BYTES = 512


@dataclass(frozen=True)
class File:
    name: str
    """As the user would write it. Messages show it, and its suffix tells the format."""
    path: Path | None
    """Absolute. None for standard input."""
    size: int = 0
    version: str | None = None
    """Its size and time, which change with the content. None for a pipe, which is read once."""
    is_outright: bool = True
    """Whether the user named it, rather than its folder or a glob."""
    is_verbatim: bool = False
    """Whether it is plain text, whatever its name and content suggest."""

    @classmethod
    def at(cls, name: str, path: Path) -> "File":
        status = path.stat()
        if not stat.S_ISREG(status.st_mode):
            return cls(name, path.absolute())
        return cls(name, path.resolve(), status.st_size, f"{status.st_size}@{status.st_mtime_ns}")


@dataclass(frozen=True)
class Layout:
    """What the top of a file tells about the rest."""

    format: str
    header: Header | None = None

    @classmethod
    def of(cls, file: File, content: Content, options: ReadOptions) -> "Layout":
        if content.is_too_short and is_named_compressed(file.name):
            raise Fault(CUT_SHORT)
        stated, kind = named_format(file.name, options), kind_in(file, content, options)
        if (kind is ARROW and options.format == "auto") or (
            stated == "arrow" and kind in (ARROW, BINARY, None)
        ):
            return cls("arrow")
        if kind and not (file.is_verbatim and kind is BINARY):
            raise NotText(str(kind))
        if stated == "parquet":
            raise Fault("Parquet cannot be read from a pipe; save it to a file")
        if file.is_verbatim:
            return cls("text")
        format_ = detect_format(file.name, content.head, options)
        if format_ in ("csv", "tsv"):
            return cls(format_, find_header(content.head, format_, options))
        return cls(format_)


@dataclass(frozen=True)
class Part:
    """Whole records of one file: bytes `start` to `stop`, or in Parquet those row groups."""

    file: File
    size: int
    start: int = 0
    stop: int | None = None
    layout: Layout | None = None
    """Needed when the part does not start at the top."""

    def read(self, options: ReadOptions) -> Generator[DocumentBatch, None, None]:
        if self.file.is_verbatim and self.file.version and not self.file.size:
            return
        column = TextColumn(options.text_column)
        with reporting(self.file, self.start):
            if format_ := None if self.layout else seekable_format(self.file, options):
                yield from self._columnar(format_, column, options.skip_invalid)
                return
            with open_file(self.file) as stream:
                if self.start:
                    stream.seek(self.start)
                stored = Stored(stream, None if self.stop is None else self.stop - self.start)
                for batch in self._records(stored, column, options):
                    batch.consumed = stored.take_count()
                    yield batch
                yield DocumentBatch(consumed=stored.take_count())

    def _columnar(
        self, format_: str, column: TextColumn, skip_invalid: bool
    ) -> Iterator[DocumentBatch]:
        from lengthmax.corpus.formats.columnar import read_arrow_file, read_parquet

        path = seekable_path(self.file)
        if format_ == "parquet":
            return read_parquet(path, column, skip_invalid, self.start, self.stop)
        return read_arrow_file(path, column, skip_invalid)

    def _records(
        self, stored: Stored, column: TextColumn, options: ReadOptions
    ) -> Iterator[DocumentBatch]:
        if self.start and self.layout:
            blocks, layout = read_blocks(stored), self.layout
        else:
            content = Content(stored, options.codec)
            layout = self.layout or Layout.of(self.file, content, options)
            blocks = content.undecoded_blocks if layout.format == "arrow" else content.blocks
        if layout.format == "text":
            yield from read_text(blocks, options)
        elif layout.format == "jsonl":
            yield from read_jsonl(blocks, column, options.skip_invalid)
        elif layout.format == "json":
            yield from read_json(blocks, column, options.skip_invalid)
        elif layout.format == "wet":
            yield from read_wet(blocks)
        elif layout.format == "arrow":
            from lengthmax.corpus.formats.columnar import read_arrow_stream

            yield from read_arrow_stream(blocks, column, options.skip_invalid)
        elif layout.header:
            yield from read_table(blocks, layout.header, options, from_top=not self.start)


def kind_in(file: File, content: Content, options: ReadOptions) -> Kind | None:
    return kind_of(content.first, suffix_of(file.name), content.codec, options.separator)


def seekable_format(file: File, options: ReadOptions) -> str | None:
    """`parquet` or `arrow`, if the file is to be read from its footer."""
    if not file.version:
        return None
    stated = named_format(file.name, options)
    with open_file(file) as stream:
        head = stream.read(_SIGNATURE_BYTES)
    kind = kind_by_signature(head)
    if kind is PARQUET and options.format == "auto":
        return "parquet"
    if kind is ARROW and options.format in ("auto", "arrow"):
        return "arrow" if head[0] != 0xFF else None
    return "parquet" if stated == "parquet" and kind in (PARQUET, None) else None


def seekable_path(file: File) -> Path:
    assert file.path is not None
    return file.path


@contextmanager
def open_file(file: File) -> Iterator[IO[bytes]]:
    if file.path and file.version and file.path.stat().st_size != file.size:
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
        hint = _exclusion_hint(file) if isinstance(fault, NotText) else ""
        raise CorpusError(f"{file.name}{place}: {fault}{hint}") from None
    except OSError as error:
        raise CorpusError(f"{file.name}: {error.strerror or error}") from error


def _exclusion_hint(file: File) -> str:
    if file.is_outright:
        return ""
    pattern = "".join(c if c.isprintable() else "?" for c in glob.escape(Path(file.name).name))
    return f"; to go on without it, pass --exclude {shlex.quote(pattern)}"


def _lines_before(file: File, offset: int) -> int:
    if not offset:
        return 0
    with open_file(file) as stream:
        return sum(block.count(b"\n") for block in read_blocks(Stored(stream, offset)))
