"""Parquet, a row group at a time."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from lengthmax.corpus.batches import BATCH_BYTES, DocumentBatch
from lengthmax.corpus.column import TextColumn
from lengthmax.corpus.columnar import MOST_ROWS, SAMPLE_ROWS, Selection, reading

# isort: split
# If pyarrow is missing, importing `columnar` above has already said which extra to install.
import pyarrow.parquet as pq


def row_group_sizes(path: Path) -> list[int]:
    """Each group's share of the file's bytes."""
    with _opened(path) as file:
        return _shares(file.metadata, path.stat().st_size)


def read_parquet(
    path: Path, column: TextColumn, skip_invalid: bool, start: int, stop: int | None
) -> Iterator[DocumentBatch]:
    """The documents in row groups `start` to `stop`."""
    with _opened(path) as file:
        selection = Selection(
            file.schema_arrow,
            column,
            skip_invalid,
            lambda: next(file.iter_batches(SAMPLE_ROWS, use_threads=False), None),
        )
        shares = _shares(file.metadata, path.stat().st_size)
        row = sum(file.metadata.row_group(group).num_rows for group in range(start))
        for group in range(len(shares))[start:stop]:
            about = file.metadata.row_group(group)
            rows = BATCH_BYTES * about.num_rows // max(about.total_byte_size, 1)
            rows = min(max(rows, 1), MOST_ROWS)
            for table in file.iter_batches(rows, [group], [selection.name], use_threads=False):
                yield selection.documents(table, row)
                row += table.num_rows
            yield DocumentBatch(consumed=shares[group])


def read_fields(path: Path, fields: list[str]) -> Iterator[dict[str, Any]]:
    """The rows, with those of the dotted `fields` that the file has."""
    with _opened(path) as file:
        for table in file.iter_batches(MOST_ROWS, columns=fields, use_threads=False):
            yield from table.to_pylist()


@contextmanager
def _opened(path: Path) -> Iterator[Any]:
    with path.open("rb") as stored, reading("Parquet"):
        yield pq.ParquetFile(
            stored, buffer_size=BATCH_BYTES, pre_buffer=False, page_checksum_verification=True
        )


def _shares(metadata: Any, size: int) -> list[int]:
    weights = [metadata.row_group(at).total_byte_size for at in range(metadata.num_row_groups)]
    total = max(sum(weights), 1)
    shares = [size * weight // total for weight in weights]
    if shares:
        shares[-1] += size - sum(shares)
    return shares
