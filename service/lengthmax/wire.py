"""Protobuf fields written by the engine, so that a big reply never becomes Python integers."""

from lengthmax import _engine
from lengthmax._engine import packed_ids
from lengthmax.batch import Batch
from lengthmax.tokenizer import Tokenizer

__all__ = ["encode_packed", "packed_ids", "packed_rows"]


def encode_packed(field: int, tokenizer: Tokenizer, text: bytes) -> tuple[bytes, int]:
    """The wire bytes of a text's ids as `repeated uint32 = field`, and their number."""
    return tokenizer._engine.encode_packed(text, field)


def packed_rows(field: int, batch: Batch) -> bytes:
    """The wire bytes of `repeated Row = field`, where `Row` has `repeated uint32 ids = 1`."""
    return _engine.packed_rows(field, batch.ids, batch.bounds)
