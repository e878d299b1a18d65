"""A JSON line too long to hold in memory.

Its strings are decoded a stretch at a time. What is left once the long ones are emptied, the
outline, is small, and goes through the same checks as any other line.
"""

import json
import re
from collections.abc import Iterable, Iterator

from lengthmax import _engine
from lengthmax.corpus.batches import DocumentBatch
from lengthmax.corpus.column import TextColumn
from lengthmax.corpus.errors import Fault, NoText
from lengthmax.corpus.json_record import ARRAY, texts_of_line
from lengthmax.corpus.json_stream import LONGEST_ESCAPE, STRETCH
from lengthmax.corpus.options import find_name

OUTLINE_BYTES = 16 << 20
_STRETCH = re.compile(STRETCH.encode())


class OutlineTooLong(Fault):
    pass


def read_long_record(blocks: Iterable[bytes], column: TextColumn) -> Iterator[DocumentBatch]:
    """`blocks` make up one line, and each holds whole characters."""
    scanner = _Scanner(blocks)
    outline, depth, key, found = bytearray(), 0, "", False
    while True:
        between, more = scanner.until_quote()
        if not outline:
            between = between.decode().lstrip("\ufeff").lstrip().encode()
            if between.startswith(b"["):
                raise Fault(ARRAY)
        outline += between
        if not more:
            break
        depth += sum(map(between.count, b"{[")) - sum(map(between.count, b"}]"))
        if depth == 1 and not between.rstrip().endswith(b":"):
            key = _bounded(scanner.string()).decode()
            outline += json.dumps(key).encode()
        else:
            is_text = depth == 1 and find_name([key], column.name) is not None
            if is_text and found:
                raise Fault(f"a very long record has {column.name!r} more than once")
            found |= is_text
            for stretch in scanner.string():
                if is_text:
                    yield DocumentBatch([stretch], unfinished=True)
            outline += b'""'
        _check_size(len(outline))
    if not outline:
        return
    try:
        # The engine checks the values that it passes without building them.
        if not _engine.json_texts(bytes(outline), len(outline), column.name):
            texts_of_line(outline.decode(), column)
    except NoText:
        raise
    except Fault as fault:
        # Some of its text may have been used already, so this record cannot be skipped.
        raise Fault(f"a very long record is broken: {fault.problem}") from None
    yield DocumentBatch([b""])


class _Scanner:
    def __init__(self, blocks: Iterable[bytes]) -> None:
        self._blocks = filter(None, blocks)
        self._data, self._at = b"", 0

    def until_quote(self) -> tuple[bytes, bool]:
        """Everything before the next string, and whether there is one."""
        while (quote := self._data.find(b'"', self._at)) < 0:
            _check_size(len(self._data) - self._at)
            if not self._refill():
                return self._data[self._at :], False
        between, self._at = self._data[self._at : quote], quote + 1
        return between, True

    def string(self) -> Iterator[bytes]:
        """The rest of the string that has begun, unescaped."""
        while not self._data.startswith(b'"', self._at):
            match = _STRETCH.match(self._data, self._at)
            if match and match[0]:
                self._at = match.end()
                yield _unescaped(match[0])
            elif len(self._data) - self._at >= LONGEST_ESCAPE or not self._refill():
                raise Fault("a very long record has a broken or unfinished string")
        self._at += 1

    def _refill(self) -> bool:
        block = next(self._blocks, b"")
        self._data, self._at = self._data[self._at :] + block, 0
        return bool(block)


def _unescaped(stretch: bytes) -> bytes:
    try:
        text: str = json.loads(f'"{stretch.decode()}"')
        return text.encode()
    except ValueError:
        raise Fault("a very long record has a string that is not valid JSON") from None


def _bounded(stretches: Iterable[bytes]) -> bytes:
    joined = bytearray()
    for stretch in stretches:
        joined += stretch
        _check_size(len(joined))
    return bytes(joined)


def _check_size(size: int) -> None:
    if size > OUTLINE_BYTES:
        raise OutlineTooLong(
            f"a record has over {OUTLINE_BYTES >> 20} MiB of JSON besides its strings"
        )
