"""JSON Lines: an object a line, with the documents under one key or path."""

import io
import json
from collections.abc import Iterable, Iterator
from itertools import chain

from lengthmax import _engine
from lengthmax.corpus.batches import DocumentBatch
from lengthmax.corpus.errors import BadRecord, BrokenRecords, Fault
from lengthmax.corpus.formats.column import TextColumn
from lengthmax.corpus.formats.decoding import decode_utf8, decoded, read_blocks
from lengthmax.corpus.formats.json_stream import DECODER, TOO_DEEP, JsonStream
from lengthmax.corpus.formats.json_values import read_long_record

LONG_LINE_BYTES = 8 << 20
_ARRAY = "a JSON array among objects that have a line each; pass --format json"


def read_jsonl(
    blocks: Iterable[bytes], column: TextColumn, skip_invalid: bool
) -> Iterator[DocumentBatch]:
    source, broken = iter(blocks), BrokenRecords(skip_invalid)
    line, rest = 1, b""
    for block in source:
        broken.settle()
        rest += block
        if len(rest) > LONG_LINE_BYTES and _end_of_lines(rest) == 0:
            long_line = _LongLine(chain(read_blocks(io.BytesIO(rest)), source))
            try:
                yield from read_long_line(long_line, column)
            except Fault as fault:
                raise Fault(fault.problem, line) from None
            rest = long_line.after
        if end := _end_of_lines(rest):
            batch, line = _parse(rest, end, line, column, broken)
            rest = rest[end:]
            yield batch
    yield _parse(rest, len(rest), line, column, broken)[0]
    broken.settle()


def read_long_line(blocks: Iterable[bytes], column: TextColumn) -> Iterator[DocumentBatch]:
    """The documents of one line that is too long to hold in memory."""
    stream = JsonStream(decoded(blocks, "utf-8"))
    if not (first := stream.peek()):
        return
    if first != "{":
        raise Fault(_ARRAY if first == "[" else "not a JSON object")
    yield from read_long_record(stream, column)
    if stream.peek():
        raise Fault("a very long record has more JSON after it on its line")


def _end_of_lines(data: bytes) -> int:
    return data.rfind(b"\n") + 1 or data.rfind(b"\r") + 1


def _parse(
    data: bytes, stop: int, line: int, column: TextColumn, broken: BrokenRecords
) -> tuple[DocumentBatch, int]:
    """The documents in the whole lines of `data[:stop]`, and the number of the line after them."""
    if parsed := _engine.json_texts(data, stop, column.name):
        texts, line_feeds = parsed
        if texts:
            broken.good()
        return DocumentBatch(texts), line + line_feeds
    # The engine takes only blocks with nothing unusual in them.
    batch, records = DocumentBatch(), _lines(data[:stop], column)
    for number, record in enumerate(records, line):
        if source := _source(record, number):
            try:
                batch.texts += _texts_of_line(source, column)
            except Fault as fault:
                fault.line = number
                broken.bad(fault)
                batch.skipped += 1
            else:
                broken.good()
    return batch, line + len(records)


def _texts_of_line(source: str, column: TextColumn) -> list[bytes]:
    # These two mean that the whole file is in another format, so they cannot be skipped.
    if source.startswith("[") and source[1:100].lstrip()[:1] in ("", "{"):
        raise Fault(_ARRAY)
    if source == "{":
        raise Fault("JSON spread over lines; pass --format json")
    try:
        record = DECODER.decode(source)
    except json.JSONDecodeError as error:
        raise BadRecord(
            f"not a whole JSON object on one line ({error.msg.removesuffix(' at')} "
            f"at character {error.pos + 1})"
        ) from None
    except RecursionError:
        raise BadRecord(TOO_DEEP) from None
    if not isinstance(record, dict):
        raise BadRecord("not a JSON object")
    return column.texts(record)


def _lines(data: bytes, column: TextColumn) -> list[bytes]:
    """A lone CR ends a line, unless it is white space in a good record, as the engine has it."""
    lines: list[bytes] = []
    for up_to_line_feed in io.BytesIO(data):
        parts = up_to_line_feed.splitlines()
        is_one_record = len(parts) > 1 and _is_good_record(up_to_line_feed, column)
        lines += [up_to_line_feed] if is_one_record else parts
    return lines


def _is_good_record(record: bytes, column: TextColumn) -> bool:
    try:
        _texts_of_line(_source(record, line=1), column)
    except Fault:
        return False
    return True


def _source(record: bytes, line: int) -> str:
    return decode_utf8(record, line).lstrip("\ufeff").strip()


class _LongLine:
    """The blocks up to the next line end. What follows is left in `after`."""

    def __init__(self, blocks: Iterator[bytes]) -> None:
        self._blocks = blocks
        self.after = b""

    def __iter__(self) -> Iterator[bytes]:
        for block in self._blocks:
            if ends := [at for at in map(block.find, b"\r\n") if at >= 0]:
                self.after = block[min(ends) :]
                yield block[: min(ends)]
                return
            yield block
