"""JSON Lines: an object a line, with the document under one key."""

import re
from collections.abc import Iterable, Iterator
from itertools import chain

from lengthmax import _engine
from lengthmax.corpus.batches import Batch
from lengthmax.corpus.decoding import checked_utf8, decode_utf8
from lengthmax.corpus.errors import BadRecord, Fault
from lengthmax.corpus.json_record import text_of
from lengthmax.corpus.long_json import read_long_record
from lengthmax.corpus.options import ReadOptions

LONG_LINE_BYTES = 8 << 20
_LINE_END = re.compile(rb"[\r\n]")


def read_jsonl(blocks: Iterable[bytes], options: ReadOptions) -> Iterator[Batch]:
    source = iter(blocks)
    line, rest = 1, b""
    for block in source:
        rest += block
        if len(rest) > LONG_LINE_BYTES and _end_of_lines(rest) == 0:
            long_line = _LongLine(chain([rest], source))
            try:
                yield from read_long_record(checked_utf8(long_line), options)
            except Fault as fault:
                fault.line = line
                raise
            rest = long_line.after
        if end := _end_of_lines(rest):
            batch, line = _parse(rest, end, line, options)
            rest = rest[end:]
            yield batch
    yield _parse(rest, len(rest), line, options)[0]


def _end_of_lines(data: bytes) -> int:
    return data.rfind(b"\n") + 1 or data.rfind(b"\r") + 1


def _parse(data: bytes, stop: int, line: int, options: ReadOptions) -> tuple[Batch, int]:
    """The documents in the whole lines of `data[:stop]`, and the number of the line after them."""
    if parsed := _engine.json_texts(data, stop, options.text_column):
        texts, line_feeds = parsed
        return Batch(texts), line + line_feeds
    # The engine takes only blocks with nothing unusual in them.
    batch, records = Batch(), data[:stop].splitlines()
    for number, record in enumerate(records, line):
        if source := decode_utf8(record, number).lstrip("\ufeff").strip():
            try:
                batch.texts.append(text_of(source, options))
            except Fault as fault:
                fault.line = number
                if not (options.skip_invalid and isinstance(fault, BadRecord)):
                    raise
                batch.skipped += 1
    return batch, line + len(records)


class _LongLine:
    """The blocks up to the next line end. What follows is left in `after`."""

    def __init__(self, blocks: Iterator[bytes]) -> None:
        self._blocks = blocks
        self.after = b""

    def __iter__(self) -> Iterator[bytes]:
        for block in self._blocks:
            if end := _LINE_END.search(block):
                self.after = block[end.start() :]
                yield block[: end.start()]
                return
            yield block
