"""JSON that is not an object a line: arrays of records or of strings, and indented objects."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from typing import Any

from lengthmax.corpus import batches
from lengthmax.corpus.batches import DocumentBatch
from lengthmax.corpus.errors import BadRecord, BrokenRecords, Fault, NoText
from lengthmax.corpus.formats.column import ABSENT, EACH, TextColumn, utf8
from lengthmax.corpus.formats.decoding import decoded
from lengthmax.corpus.formats.json_stream import TOO_LONG, JsonStream, LongString

_FRAGMENTS_SAMPLED = 20
_ROWS_OF_STRINGS = (
    "several arrays of strings, which may be rows with ids and labels; "
    "if every string is a document, pass --text-column '[]'"
)
# The size that a broken record counts as, so that a long run of them also fills a batch.
_BROKEN_RECORD_BYTES = 1 << 10


def read_json(
    blocks: Iterable[bytes], column: TextColumn, skip_invalid: bool
) -> Iterator[DocumentBatch]:
    """Each value is a record, unless it is an array: then its items are."""
    stream, broken = JsonStream(decoded(blocks, "utf-8")), BrokenRecords(skip_invalid)
    batch, size = DocumentBatch(), 0
    takes_strings = True
    while first := stream.peek():
        for _ in stream.members() if first == "[" else [None]:
            is_string = stream.peek() == '"'
            line = stream.line
            if is_string and not takes_strings:
                raise Fault(_ROWS_OF_STRINGS, line)
            record = stream.value()
            if record is TOO_LONG:
                broken.settle()
                yield batch
                batch, size = DocumentBatch(), 0
            try:
                if record is TOO_LONG:
                    yield from read_long_record(stream, column)
                texts = [] if record is TOO_LONG else _texts(record, column)
            except Fault as fault:
                fault.line = fault.line or line
                broken.bad(fault)
                batch.skipped += 1
                size += _BROKEN_RECORD_BYTES
            else:
                broken.good()
                batch.texts += texts
                size += sum(map(len, texts)) + 1
            if size >= batches.BATCH_BYTES:
                broken.settle()
                yield batch
                batch, size = DocumentBatch(), 0
        takes_strings = first != "[" or column.name == EACH
    broken.settle()
    yield batch


def _texts(record: Any, column: TextColumn) -> list[bytes]:
    if isinstance(record, str):
        return [utf8(record)]
    if not isinstance(record, dict | list):
        raise BadRecord("not a JSON object or string")
    return column.texts(record)


def read_long_record(stream: JsonStream, column: TextColumn) -> Iterator[DocumentBatch]:
    """The record that comes next, in bounded memory. Only `NoText` leaves it safe to skip."""
    samples: list[Any] = []
    keys_with_text: set[str] = set()
    first_miss, has_text = ABSENT, False
    try:
        for fragment in stream.fragments():
            values = _reach(fragment, column)
            if values and isinstance(values[0], LongString):
                texts: Iterable[DocumentBatch] = _pieces(values[0])
            elif strings := column.strings(values, _abridged(fragment)):
                texts = [DocumentBatch(strings)]
            else:
                first_miss = None if None in values else first_miss
                if len(samples) < _FRAGMENTS_SAMPLED:
                    samples.append(_abridged(fragment))
                continue
            if isinstance(fragment, dict) and not column.name.startswith(EACH):
                keys_with_text.update(fragment)
            if len(keys_with_text) > 1 or (has_text and not column.is_path):
                raise Fault(f"it has {column.name!r} more than once")
            has_text = True
            yield from texts
    except Fault as fault:
        # Some of its text may have been used already, so this record cannot be skipped.
        raise Fault(f"a very long record cannot be read: {fault.problem}", fault.line) from None
    if not has_text:
        raise NoText(column.mismatch(first_miss, _reassembled(samples)))


def _reach(fragment: Any, column: TextColumn) -> list[Any]:
    if isinstance(fragment, LongString):
        return [fragment]
    values = column.reach(fragment)
    # A number under `TEXT` is no error, since `text` itself may be in another fragment.
    is_inexact = not column.is_path and isinstance(fragment, dict) and column.name not in fragment
    return [ABSENT] if is_inexact and not isinstance(values[0], str | LongString | None) else values


def _reassembled(fragments: list[Any]) -> list[Any]:
    """The fragments of an object as one again, so that its keys can be seen to be ids."""
    if not fragments or not all(isinstance(fragment, dict) for fragment in fragments):
        return fragments
    members = defaultdict(list)
    for fragment in fragments:
        for key, value in fragment.items():
            members[key].append(value)
    values = {key: _reassembled(parts) for key, parts in members.items()}
    if any(len(parts) > 1 for parts in values.values()):
        return fragments
    return [{key: value for key, (value,) in values.items()}]


def _pieces(string: LongString) -> Iterator[DocumentBatch]:
    for stretch in string.stretches:
        yield DocumentBatch([utf8(stretch)], unfinished=True)
    yield DocumentBatch([b""])


def _abridged(fragment: Any) -> Any:
    """`fragment`, with its long string, if it has one, replaced by the first stretch of it."""
    if isinstance(fragment, LongString):
        return next(fragment.stretches, "")
    if isinstance(fragment, list) and len(fragment) == 1:
        return [_abridged(fragment[0])]
    if isinstance(fragment, dict) and len(fragment) == 1:
        return {key: _abridged(value) for key, value in fragment.items()}
    return fragment
