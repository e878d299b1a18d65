"""A shard as an `IndexedDataset` of Megatron-LM, with a sequence for each document."""

import struct
from collections.abc import Iterable
from pathlib import Path

import numpy as np

from lengthmax.sharding.manifest import Shard, ShardError
from lengthmax.sharding.writers import Tokens, checksummed

MAX_DOCUMENT_TOKENS = 2**31 - 1

# The magic, the version, the type of an id, and the numbers of sequences and of document bounds.
_HEADER = struct.Struct("<9sQBQQ")
_MAGIC = b"MMIDIDX\0\0"
_VERSION = 1
_TYPE_CODES = {"int32": 4, "uint16": 8}


def write_megatron(stem: Path, stream: Iterable[Tokens]) -> Shard:
    """`.bin` holds the ids; `.idx` each sequence's length and byte offset, and the documents."""
    ends, tokens, text_bytes = [np.zeros(1, np.int64)], 0, 0
    with (
        checksummed(stem.with_suffix(".bin")) as data,
        checksummed(stem.with_suffix(".idx")) as index,
    ):
        for part in stream:
            data.write(part.ids)
            ends.append(part.ends + tokens)
            tokens += len(part.ids)
            text_bytes += part.text_bytes
            dtype = part.ids.dtype
        bounds = np.concatenate(ends)
        lengths = np.diff(bounds)
        if lengths.max() > MAX_DOCUMENT_TOKENS:
            raise ShardError(
                f"a document has {lengths.max():,} tokens, and Megatron's index allows"
                f" {MAX_DOCUMENT_TOKENS:,}; divide it with --documents or --separator"
            )
        documents = len(lengths)
        index.write(_HEADER.pack(_MAGIC, _VERSION, _TYPE_CODES[dtype.name], documents, len(bounds)))
        index.write(lengths.astype("<i4"))
        index.write((bounds[:-1] * dtype.itemsize).astype("<i8"))
        index.write(np.arange(documents + 1, dtype="<i8"))
    return Shard(data.describe(), index.describe(), documents, tokens, text_bytes)
