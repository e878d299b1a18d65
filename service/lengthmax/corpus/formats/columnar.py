"""Parquet, and Arrow's file, stream and Feather formats. Importing this needs pyarrow."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from itertools import chain
from pathlib import Path
from typing import Any

from lengthmax.corpus.batches import BATCH_BYTES, DocumentBatch
from lengthmax.corpus.errors import BadRecord, BrokenRecords, Fault
from lengthmax.corpus.formats.column import ABSENT, EACH, TextColumn, advice, find_name
from lengthmax.corpus.formats.decoding import as_stream
from lengthmax.errors import MissingExtraError

try:
    import pyarrow as pa
    import pyarrow.feather
    import pyarrow.parquet as pq
except ImportError:
    raise MissingExtraError.of("Reading Parquet or Arrow", "parquet") from None

_FILE_MAGIC = b"ARROW1"
_FEATHER_1_MAGIC = b"FEA1"
_MESSAGE = b"\xff" * 4
_MOST_ROWS = 1024
_SAMPLE_ROWS = 8
_TEXT_TYPES = (
    *(pa.string(), pa.large_string(), pa.string_view()),
    *(pa.binary(), pa.large_binary(), pa.binary_view()),
)


def row_group_sizes(path: Path) -> list[int]:
    """Each group's share of the file's bytes."""
    with _open_parquet(path) as file:
        return _shares(file.metadata, path.stat().st_size)


def read_parquet(
    path: Path, column: TextColumn, skip_invalid: bool, start: int, stop: int | None
) -> Iterator[DocumentBatch]:
    """The documents in row groups `start` to `stop`."""
    with _open_parquet(path) as file:
        selection = _Selection(
            file.schema_arrow,
            column,
            skip_invalid,
            lambda: next(file.iter_batches(_SAMPLE_ROWS, use_threads=False), None),
        )
        shares = _shares(file.metadata, path.stat().st_size)
        row = sum(file.metadata.row_group(group).num_rows for group in range(start))
        for group in range(len(shares))[start:stop]:
            about = file.metadata.row_group(group)
            rows = _rows_per_batch(about.num_rows, about.total_byte_size)
            for table in file.iter_batches(rows, [group], [selection.name], use_threads=False):
                yield selection.documents(table, row)
                row += table.num_rows
            yield DocumentBatch(consumed=shares[group])


def read_parquet_fields(path: Path, fields: list[str]) -> Iterator[dict[str, Any]]:
    """The rows, with those of the dotted `fields` that the file has."""
    with _open_parquet(path) as file:
        for table in file.iter_batches(_MOST_ROWS, columns=fields, use_threads=False):
            yield from table.to_pylist()


@contextmanager
def _open_parquet(path: Path) -> Iterator[Any]:
    with path.open("rb") as stored, _reading("Parquet"):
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


def read_arrow_file(path: Path, column: TextColumn, skip_invalid: bool) -> Iterator[DocumentBatch]:
    with path.open("rb") as stored, _reading("Arrow"):
        if stored.read(len(_FEATHER_1_MAGIC)) == _FEATHER_1_MAGIC:
            table = pyarrow.feather.read_table(path, memory_map=True)
            schema, groups = table.schema, iter(table.to_batches())
        else:
            file = pa.ipc.open_file(stored)
            schema, groups = file.schema, map(file.get_batch, range(file.num_record_batches))
        size, counted = path.stat().st_size, 0
        for batch in _arrow_documents(schema, groups, column, skip_invalid):
            batch.consumed = min(sum(map(len, batch.texts)), size - counted)
            counted += batch.consumed
            yield batch
        yield DocumentBatch(consumed=size - counted)


def read_arrow_stream(
    blocks: Iterator[bytes], column: TextColumn, skip_invalid: bool
) -> Iterator[DocumentBatch]:
    """A file in the file format is a stream too, between its magic and its footer."""
    head = next(blocks, b"")
    if head.startswith(_FILE_MAGIC):
        head = head.removeprefix(_FILE_MAGIC).lstrip(b"\0")
        if not head.startswith(_MESSAGE):
            raise Fault(
                "this Arrow file cannot be read compressed or from a pipe; save it as it is"
            )
    elif head.startswith(_FEATHER_1_MAGIC):
        raise Fault("Feather 1 cannot be read compressed or from a pipe; save it as it is")
    with _reading("Arrow"):
        stream = pa.ipc.open_stream(as_stream(chain([head], blocks)))
        yield from _arrow_documents(stream.schema, stream, column, skip_invalid)


def _arrow_documents(
    schema: Any, groups: Iterable[Any], column: TextColumn, skip_invalid: bool
) -> Iterator[DocumentBatch]:
    checked = map(_checked, groups)
    selection = _Selection(schema, column, skip_invalid, lambda: next(checked, None))
    row = 0
    for group in checked:
        rows = _rows_per_batch(len(group), group.get_total_buffer_size())
        for start in range(0, len(group), rows):
            yield selection.documents(group.slice(start, rows), row + start)
        row += len(group)


def _checked(group: Any) -> Any:
    """Arrow trusts the offsets in a file, so a damaged one would crash the process."""
    group.validate(full=True)
    return group


def _rows_per_batch(rows: int, size: int) -> int:
    return min(max(BATCH_BYTES * rows // max(size, 1), 1), _MOST_ROWS)


@contextmanager
def _reading(format_name: str) -> Iterator[None]:
    try:
        yield
    except (pa.ArrowException, OSError, UnicodeDecodeError) as error:
        raise Fault(f"not readable as {format_name} ({str(error).strip()[:300]})") from None
    except (MemoryError, OverflowError):
        raise Fault(f"not readable as {format_name} (a batch does not fit in memory)") from None


class _Selection:
    """The text column within one schema."""

    def __init__(
        self, schema: Any, column: TextColumn, skip_invalid: bool, sample: Callable[[], Any]
    ) -> None:
        """`sample` gives a batch of the first rows, or None, for suggesting another column."""
        self._column, self._skip_invalid = column, skip_invalid
        self._broken = BrokenRecords(skip_invalid)
        step = column.step(schema.names, f".{column.name}")
        if step is None:
            raise Fault(column.mismatch(ABSENT, _records(schema, sample()), are_rows=True))
        self.name, self._path = step
        kind = schema.types[find_name(schema.names, self.name)]
        self._type = self._narrowed(kind, self._path)
        if self._type is None:
            lack = f"with no text at {column.name!r}" if self._path else "not text"
            raise Fault(
                f"column {self.name!r} holds {str(kind)[:200]}, {lack}; "
                + advice(_records(schema, sample()), are_rows=True)
            )

    def documents(self, rows: Any, first_row: int) -> DocumentBatch:
        values = rows.column(self.name)
        return self._nested(values, first_row) if self._path else self._flat(values, first_row)

    def _flat(self, values: Any, first_row: int) -> DocumentBatch:
        if pa.types.is_dictionary(values.type):
            values = values.dictionary.cast(pa.large_binary()).take(values.indices)
        if values.null_count and not self._skip_invalid:
            row = first_row + values.is_null().index(True).as_py() + 1
            fault = BadRecord(f"the text of row {row} is null")
            fault.may_be_every_record = not first_row and values.null_count == len(values)
            raise fault
        texts = values.cast(pa.large_binary()).drop_null()
        try:
            texts.cast(pa.large_string())
        except pa.ArrowInvalid:
            rows = f"{first_row + 1} to {first_row + len(values)}"
            raise Fault(f"a text in rows {rows} is not valid UTF-8") from None
        return DocumentBatch(texts.to_pylist(), skipped=values.null_count)

    def _nested(self, values: Any, first_row: int) -> DocumentBatch:
        with suppress(pa.ArrowException):  # Dropping the other fields only saves work.
            values = values.cast(self._type)
        batch = DocumentBatch()
        for row, value in enumerate(values.to_pylist(), first_row + 1):
            try:
                batch.texts += self._column.texts({self.name: value})
            except Fault as fault:
                self._broken.bad(type(fault)(f"in row {row}, {fault.problem}"))
                batch.skipped += 1
            else:
                self._broken.good()
        self._broken.settle()
        return batch

    def _narrowed(self, kind: Any, path: str) -> Any:
        """`kind` with only the fields along `path`. None if that does not end at text."""
        if not path:
            stored = kind.value_type if pa.types.is_dictionary(kind) else kind
            return kind if stored in _TEXT_TYPES else None
        if pa.types.is_map(kind) or (pa.types.is_struct(kind) and path.startswith(EACH)):
            return kind  # The type does not say what the path leads to; only the rows do.
        if pa.types.is_struct(kind):
            fields = {field.name: field.type for field in kind}
            step = self._column.step(fields, path)
            inner = step and self._narrowed(fields[step[0]], step[1])
            return None if step is None or inner is None else pa.struct({step[0]: inner})
        if pa.types.is_nested(kind) and hasattr(kind, "value_type") and path.startswith(EACH):
            inner = self._narrowed(kind.value_type, path.removeprefix(EACH))
            return None if inner is None else pa.large_list(inner)
        return None


def _records(schema: Any, rows: Any) -> list[dict[str, Any]]:
    count = 0 if rows is None else min(len(rows), _SAMPLE_ROWS)
    records = [dict.fromkeys(schema.names) for _ in range(max(count, 1))]
    for at, name in enumerate(schema.names if count else []):
        with suppress(ValueError, OverflowError, pa.ArrowException):  # Such as an exotic date.
            for record, value in zip(records, rows.column(at)[:count].to_pylist(), strict=True):
                record[name] = value
    return records
