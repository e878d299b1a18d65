"""Protobuf fields written by the engine, so that a big reply never becomes Python integers."""

from lengthmax import _engine
from lengthmax._engine import count_characters, packed_ids, repair_utf8
from lengthmax.batch import Batch
from lengthmax.inputs import Ids
from lengthmax.tokenizer import StablePrefix, Tokenizer

__all__ = [
    "count_characters",
    "delimited",
    "encode_packed",
    "packed_completions",
    "packed_ids",
    "packed_pieces",
    "packed_rows",
    "repair_utf8",
]


def encode_packed(field: int, tokenizer: Tokenizer, text: bytes) -> tuple[bytes, int]:
    """The wire bytes of a text's ids as `repeated uint32 = field`, and their number."""
    return tokenizer._engine.encode_packed(text, field)


def packed_rows(field: int, batch: Batch) -> bytes:
    """The wire bytes of `repeated Row = field`, where `Row` has `repeated uint32 ids = 1`."""
    return _engine.packed_rows(field, batch.ids, batch.bounds)


def packed_pieces(field: int, tokenizer: Tokenizer, ids: Ids) -> bytes:
    """The wire bytes of the tokens' spellings as `repeated bytes = field`."""
    return tokenizer._engine.packed_pieces(ids, field)


def packed_completions(field: int, prefix: StablePrefix) -> bytes:
    """The wire bytes of `prefix.completions()` as `repeated uint32 = field`."""
    return packed_ids(field, prefix._completions())


def delimited(field: int, parts: list[bytes]) -> list[bytes]:
    """`parts`, once joined, as a string, bytes or a message in `field`. Nothing is copied."""
    return [_engine.field_header(field, sum(map(len, parts))), *parts]
