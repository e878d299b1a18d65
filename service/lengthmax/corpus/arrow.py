"""Arrow's file and stream formats, and Feather, a record batch at a time."""

from collections.abc import Iterable, Iterator
from itertools import chain
from pathlib import Path
from typing import Any

from lengthmax.corpus.batches import BATCH_BYTES, DocumentBatch
from lengthmax.corpus.column import TextColumn
from lengthmax.corpus.columnar import MOST_ROWS, Selection, reading
from lengthmax.corpus.decoding import as_stream
from lengthmax.corpus.errors import Fault

# isort: split
# If pyarrow is missing, importing `columnar` above has already said which extra to install.
import pyarrow as pa
import pyarrow.feather

_FILE_MAGIC = b"ARROW1"
_FEATHER_1_MAGIC = b"FEA1"
_MESSAGE = b"\xff" * 4


def read_arrow_file(path: Path, column: TextColumn, skip_invalid: bool) -> Iterator[DocumentBatch]:
    with path.open("rb") as stored, reading("Arrow"):
        if stored.read(len(_FEATHER_1_MAGIC)) == _FEATHER_1_MAGIC:
            table = pyarrow.feather.read_table(path, memory_map=True)
            schema, groups = table.schema, iter(table.to_batches())
        else:
            file = pa.ipc.open_file(stored)
            schema, groups = file.schema, map(file.get_batch, range(file.num_record_batches))
        size, counted = path.stat().st_size, 0
        for batch in _documents(schema, groups, column, skip_invalid):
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
    with reading("Arrow"):
        stream = pa.ipc.open_stream(as_stream(chain([head], blocks)))
        yield from _documents(stream.schema, stream, column, skip_invalid)


def _documents(
    schema: Any, groups: Iterable[Any], column: TextColumn, skip_invalid: bool
) -> Iterator[DocumentBatch]:
    checked = map(_checked, groups)
    selection = Selection(schema, column, skip_invalid, lambda: next(checked, None))
    row = 0
    for group in checked:
        rows = BATCH_BYTES * len(group) // max(group.get_total_buffer_size(), 1)
        rows = min(max(rows, 1), MOST_ROWS)
        for start in range(0, len(group), rows):
            yield selection.documents(group.slice(start, rows), row + start)
        row += len(group)


def _checked(group: Any) -> Any:
    """Arrow trusts the offsets in a file, so a damaged one would crash the process."""
    group.validate(full=True)
    return group
