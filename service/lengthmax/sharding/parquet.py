"""A shard as a Parquet file, with a row of `input_ids` for each document."""

from collections.abc import Iterable, Iterator
from contextlib import ExitStack
from pathlib import Path

import numpy as np

from lengthmax.errors import MissingExtraError
from lengthmax.sharding.writers import Files, Tokens, checksummed

try:
    import pyarrow as pa
    import pyarrow.parquet as pq
except ImportError:
    raise MissingExtraError.of("Writing Parquet", "parquet") from None

_GROUP_TOKENS = 1 << 21


def write_parquet(stem: Path, stream: Iterable[Tokens]) -> Files:
    with checksummed(stem.with_suffix(".parquet")) as data, ExitStack() as stack:
        writer = None
        for group in _row_groups(stream):
            rows = pa.ListArray.from_arrays(np.append(0, group.ends).astype(np.int32), group.ids)
            table = pa.table({"input_ids": rows})
            writer = writer or stack.enter_context(
                pq.ParquetWriter(data, table.schema, compression="zstd")
            )
            writer.write_table(table)
    return data.describe(), None


def _row_groups(stream: Iterable[Tokens]) -> Iterator[Tokens]:
    """Whole documents, enough of them to compress well."""
    ids, ends, count = [], [], 0
    for part in stream:
        ids.append(part.ids)
        ends.append(part.ends + count)
        count += len(part.ids)
        if count >= _GROUP_TOKENS and len(part.ends):
            yield Tokens(np.concatenate(ids), np.concatenate(ends))
            ids, ends, count = [], [], 0
    if ids:
        yield Tokens(np.concatenate(ids), np.concatenate(ends))
