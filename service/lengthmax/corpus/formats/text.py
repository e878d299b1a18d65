"""Plain text: a document per file, per line or between separators."""

import re
from collections.abc import Iterable, Iterator

from lengthmax.corpus.batches import PIECE_BYTES, DocumentBatch
from lengthmax.corpus.formats.decoding import checked_utf8
from lengthmax.corpus.options import ReadOptions


class Boundary:
    """What stands between two records."""

    def __init__(self, separator: str | None = None) -> None:
        """A `separator`, whose line breaks may be of either kind, or else any line end."""
        lines = re.split(rb"\r?\n", separator.encode(errors="surrogateescape")) if separator else []
        self.pattern = re.compile(rb"\r?\n".join(map(re.escape, lines)) or rb"[\r\n]")
        self.longest = len(b"\r\n".join(lines)) or 1
        self._separator = lines[0] if len(lines) == 1 else None
        self._is_line_end = not lines

    def split(self, data: bytes) -> list[bytes]:
        """Equals `pattern.split`, which is ten times slower than the shortcuts."""
        if self._is_line_end:
            return data.replace(b"\r", b"\n").split(b"\n")
        return data.split(self._separator) if self._separator else self.pattern.split(data)

    @classmethod
    def in_text(cls, options: ReadOptions) -> "Boundary | None":
        return cls(options.separator) if options.separator or options.documents == "line" else None


def read_text(blocks: Iterable[bytes], options: ReadOptions) -> Iterator[DocumentBatch]:
    blocks = checked_utf8(blocks)
    boundary = Boundary.in_text(options)
    return _divided(blocks, boundary) if boundary else _whole(blocks)


def _whole(blocks: Iterable[bytes]) -> Iterator[DocumentBatch]:
    begun = False
    for block in filter(None, blocks):
        begun = True
        yield DocumentBatch([block], unfinished=True)
    if begun:
        yield DocumentBatch([b""])


def _divided(blocks: Iterable[bytes], boundary: Boundary) -> Iterator[DocumentBatch]:
    """White space alone between two boundaries, such as a blank line, is not a document."""
    rest, begun = b"", False
    for block in blocks:
        *texts, rest = boundary.split(rest + block)
        if texts:
            ending = [texts.pop(0)] if begun else []
            yield DocumentBatch([*ending, *filter(bytes.strip, texts)])
            begun = False
        if len(rest) > PIECE_BYTES + boundary.longest:
            # The last bytes may be the first of a boundary.
            yield DocumentBatch([rest[: -boundary.longest]], unfinished=True)
            rest, begun = rest[-boundary.longest :], True
    if begun or rest.strip():
        yield DocumentBatch([rest])
