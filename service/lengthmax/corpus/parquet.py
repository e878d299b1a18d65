"""Parquet, a row group at a time."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from lengthmax.corpus.batches import BATCH_BYTES, Batch
from lengthmax.corpus.errors import BadRecord, Fault
from lengthmax.corpus.options import ReadOptions
from lengthmax.errors import MissingExtraError

try:
    import pyarrow as pa
    import pyarrow.parquet as pq
except ImportError:
    raise MissingExtraError.of("Reading Parquet", "parquet") from None

_MOST_ROWS = 1024
_TEXT_TYPES = (pa.string(), pa.large_string(), pa.string_view(), pa.binary(), pa.large_binary())


def row_group_sizes(path: Path) -> list[int]:
    """Each group's share of the file's bytes."""
    with _opened(path) as file:
        return _shares(file.metadata, path.stat().st_size)


def read_parquet(path: Path, options: ReadOptions, start: int, stop: int | None) -> Iterator[Batch]:
    """The documents in row groups `start` to `stop`."""
    with _opened(path) as file:
        column = _text_column(file.schema_arrow, options)
        shares = _shares(file.metadata, path.stat().st_size)
        row = sum(file.metadata.row_group(group).num_rows for group in range(start))
        for group in range(len(shares))[start:stop]:
            about = file.metadata.row_group(group)
            rows = BATCH_BYTES * about.num_rows // max(about.total_byte_size, 1)
            rows = min(max(rows, 1), _MOST_ROWS)
            for table in file.iter_batches(rows, [group], [column], use_threads=False):
                yield _documents(table.column(0), row, options)
                row += table.num_rows
            yield Batch(consumed=shares[group])


@contextmanager
def _opened(path: Path) -> Iterator[Any]:
    with path.open("rb") as stored:
        try:
            yield pq.ParquetFile(
                stored, buffer_size=BATCH_BYTES, pre_buffer=False, page_checksum_verification=True
            )
        except (pa.ArrowException, OSError) as error:
            raise Fault(f"not readable as Parquet ({str(error).strip()})") from None


def _shares(metadata: Any, size: int) -> list[int]:
    weights = [metadata.row_group(at).total_byte_size for at in range(metadata.num_row_groups)]
    total = max(sum(weights), 1)
    shares = [size * weight // total for weight in weights]
    if shares:
        shares[-1] += size - sum(shares)
    return shares


def _text_column(schema: Any, options: ReadOptions) -> str:
    at = options.find_column(schema.names)
    if at is None:
        raise Fault(options.no_column_among(schema.names))
    name: str = schema.names[at]
    kind = schema.types[at]
    if (kind.value_type if pa.types.is_dictionary(kind) else kind) not in _TEXT_TYPES:
        raise Fault(f"column {name!r} holds {kind}, not text; choose another with --text-column")
    return name


def _documents(values: Any, first_row: int, options: ReadOptions) -> Batch:
    if values.null_count and not options.skip_invalid:
        row = first_row + values.is_null().index(True).as_py() + 1
        raise BadRecord(f"the text of row {row} is null")
    texts = values.cast(pa.large_binary()).drop_null()
    try:
        texts.cast(pa.large_string())
    except pa.ArrowInvalid:
        rows = f"{first_row + 1} to {first_row + len(values)}"
        raise Fault(f"a text in rows {rows} is not valid UTF-8") from None
    return Batch(texts.to_pylist(), skipped=values.null_count)
