"""The documents in Arrow's record batches, whichever kind of file they came from."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any

from lengthmax.corpus.batches import DocumentBatch
from lengthmax.corpus.column import ABSENT, EACH, TextColumn, advice
from lengthmax.corpus.errors import BadRecord, Fault
from lengthmax.corpus.json_record import BrokenRecords
from lengthmax.corpus.options import find_name
from lengthmax.errors import MissingExtraError

try:
    import pyarrow as pa
except ImportError:
    raise MissingExtraError.of("Reading Parquet or Arrow", "parquet") from None

MOST_ROWS = 1024
SAMPLE_ROWS = 8
_TEXT_TYPES = (
    *(pa.string(), pa.large_string(), pa.string_view()),
    *(pa.binary(), pa.large_binary(), pa.binary_view()),
)


@contextmanager
def reading(format_name: str) -> Iterator[None]:
    try:
        yield
    except (pa.ArrowException, OSError, UnicodeDecodeError) as error:
        raise Fault(f"not readable as {format_name} ({str(error).strip()[:300]})") from None
    except (MemoryError, OverflowError):
        raise Fault(f"not readable as {format_name} (a batch does not fit in memory)") from None


class Selection:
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
            fault.is_the_rule = not first_row and values.null_count == len(values)
            raise fault
        texts = values.cast(pa.large_binary()).drop_null()
        try:
            texts.cast(pa.large_string())
        except pa.ArrowInvalid:
            rows = f"{first_row + 1} to {first_row + len(values)}"
            raise Fault(f"a text in rows {rows} is not valid UTF-8") from None
        return DocumentBatch(texts.to_pylist(), skipped=values.null_count)

    def _nested(self, values: Any, first_row: int) -> DocumentBatch:
        with suppress(pa.ArrowException):  # Leaving the other fields behind only saves work.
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
    count = 0 if rows is None else min(len(rows), SAMPLE_ROWS)
    records = [dict.fromkeys(schema.names) for _ in range(max(count, 1))]
    for at, name in enumerate(schema.names if count else []):
        with suppress(ValueError, OverflowError, pa.ArrowException):  # Such as an exotic date.
            for record, value in zip(records, rows.column(at)[:count].to_pylist(), strict=True):
                record[name] = value
    return records
