"""A corpus as training shards: token ids, a document index and a manifest."""

from lengthmax.sharding.manifest import Manifest, Shard, ShardError, ShardSettings, ShardWarning
from lengthmax.sharding.run import tokenize_corpus

__all__ = ["Manifest", "Shard", "ShardError", "ShardSettings", "ShardWarning", "tokenize_corpus"]
