"""Protobuf fields written by the engine, so that a big reply never becomes Python integers."""

from lengthmax import _engine
from lengthmax._engine import packed_ids
from lengthmax.batch import Batch

__all__ = ["packed_ids", "packed_rows"]


def packed_rows(field: int, batch: Batch) -> bytes:
    """The wire bytes of `repeated Row = field`, where `Row` has `repeated uint32 ids = 1`."""
    return _engine.packed_rows(field, batch.ids, batch.bounds)
