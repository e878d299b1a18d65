"""A shard as a data file of llm.c: a header of 256 int32s, and then the ids."""

import struct
from collections.abc import Iterable
from pathlib import Path

from lengthmax._common.files import atomic_writer
from lengthmax.sharding.manifest import Manifest, Shard, ShardError
from lengthmax.sharding.writers import Tokens, describe_file

MAX_SHARD_TOKENS = 2**31 - 1

_HEADER = struct.Struct("<3i1012x")
# The magic and the version of its GPT-2 files, and of its Llama 3 files.
_SIGNATURES = {"uint16": (20240520, 1), "uint32": (20240801, 7)}


def write_llmc(stem: Path, stream: Iterable[Tokens]) -> Shard:
    path = stem.with_suffix(".bin")
    documents = tokens = text_bytes = 0
    with atomic_writer(path) as file:
        file.seek(_HEADER.size)
        for part in stream:
            documents += len(part.ends)
            tokens += len(part.ids)
            text_bytes += part.text_bytes
            if tokens > MAX_SHARD_TOKENS:
                raise ShardError(
                    f"an llm.c shard can hold {MAX_SHARD_TOKENS:,} tokens; lower --shard-size,"
                    " or divide a document this long with --documents or --separator"
                )
            file.write(part.ids.data)
            signature = _SIGNATURES[part.ids.dtype.name]
        file.seek(0)
        file.write(_HEADER.pack(*signature, tokens))
    return Shard(describe_file(path), None, documents, tokens, text_bytes)


def loader_notice(manifest: Manifest) -> str:
    """What llm.c would otherwise report only as a failed assertion or a bad magic number."""
    smallest = min(shard.tokens for shard in manifest.shards)
    wide = " Only its Llama 3 loader reads uint32 ids." if manifest.plan.dtype == "uint32" else ""
    return (
        f"llm.c needs more than a batch in each shard; the smallest has {smallest:,} tokens.{wide}"
    )
