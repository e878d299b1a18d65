"""Dividing a corpus into splits that can be read apart, at places that the files alone decide."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import chain, pairwise
from typing import IO

from lengthmax.corpus.batches import DocumentBatch, rebatch
from lengthmax.corpus.formats.decoding import Content, Stored
from lengthmax.corpus.formats.table import row_starts
from lengthmax.corpus.formats.text import Boundary
from lengthmax.corpus.options import ReadOptions
from lengthmax.corpus.parts import (
    File,
    Layout,
    Part,
    open_file,
    reporting,
    seekable_format,
    seekable_path,
)

# In the others, the start of a record cannot be found from the middle of the file.
_DIVISIBLE_FORMATS = ("text", "jsonl", "csv", "tsv")
_SEARCH_BYTES = 1 << 16


@dataclass(frozen=True)
class Split:
    """Consecutive whole documents of a corpus. Made by `Corpus.splits`.

    It holds only their places in the files, so it is cheap to send to a worker.
    """

    parts: tuple[Part, ...]
    options: ReadOptions

    @property
    def size(self) -> int:
        """Bytes as stored."""
        return sum(part.size for part in self.parts)

    def batches(self) -> Iterator[DocumentBatch]:
        """Read the documents, as `Corpus.batches` does."""
        return rebatch(chain.from_iterable(part.read(self.options) for part in self.parts))


def plan_splits(files: Iterable[File], options: ReadOptions, size: int) -> list[Split]:
    """Divide the files larger than `size` where their format allows, and group the smaller."""
    groups: list[list[Part]] = []
    filled = 0
    for file in files:
        for part in _divide(file, options, size):
            if not groups or filled + part.size > size:
                groups.append([])
                filled = 0
            groups[-1].append(part)
            filled += part.size
    return [Split(tuple(group), options) for group in groups]


def _divide(file: File, options: ReadOptions, size: int) -> list[Part]:
    if file.size <= size:
        return [Part(file, file.size)]
    with reporting(file):
        if format_ := seekable_format(file, options):
            return _row_groups(file, size) if format_ == "parquet" else [Part(file, file.size)]
        with open_file(file) as stream:
            content = Content(Stored(stream), options.codec)
            if not content.is_plain_utf8:
                return [Part(file, file.size)]
            layout = Layout.of(file, content, options)
            if layout.format not in _DIVISIBLE_FORMATS:
                return [Part(file, file.size)]
            boundary = Boundary() if layout.format == "jsonl" else Boundary.in_text(options)
            if layout.header:
                rows = row_starts(content.blocks, layout.header, options, size)
                starts = [content.mark_bytes + start for start in rows]
            else:
                starts = list(_record_starts(stream, boundary, file.size, size)) if boundary else []
    edges = sorted({0, *starts, file.size})
    return [Part(file, stop - start, start, stop, layout) for start, stop in pairwise(edges)]


def _row_groups(file: File, size: int) -> list[Part]:
    from lengthmax.corpus.formats.columnar import row_group_sizes

    parts, start, filled = [], 0, 0
    sizes = row_group_sizes(seekable_path(file))
    for stop, group in enumerate(sizes, 1):
        filled += group
        if filled >= size or stop == len(sizes):
            parts.append(Part(file, filled, start, stop))
            start, filled = stop, 0
    return parts


def _record_starts(stream: IO[bytes], boundary: Boundary, total: int, size: int) -> Iterator[int]:
    """The first record after each of evenly spaced offsets, at most `size` apart."""
    count = -(-total // size)
    start = 0
    for index in range(1, count):
        if (offset := total * index // count) > start:
            start = _next_record(stream, boundary, offset) or total
            yield start


def _next_record(stream: IO[bytes], boundary: Boundary, offset: int) -> int | None:
    """The end of the first boundary from `offset` on that a reader from the top also finds.

    Such a reader may pass over a boundary that overlaps an earlier one, as in a run of blank lines.
    """
    margin = boundary.longest
    offset = max(offset, margin)
    while True:
        stream.seek(offset - margin)
        window = stream.read(_SEARCH_BYTES + 2 * margin)
        if len(window) <= margin:
            return None
        for match in boundary.pattern.finditer(window, margin):
            at = match.start()
            earlier = (boundary.pattern.match(window, start) for start in range(at - margin, at))
            # An earlier match that ends at the same place is no conflict: it is this same boundary,
            # with the \r before it.
            if not any(other and at < other.end() != match.end() for other in earlier):
                return offset - margin + match.end()
        offset += _SEARCH_BYTES
