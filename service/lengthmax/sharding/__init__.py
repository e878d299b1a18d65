"""A corpus as training shards: token ids, a document index and a manifest."""

from lengthmax.sharding.api import tokenize_corpus
from lengthmax.sharding.manifest import Manifest, Shard, ShardError, ShardSettings, ShardWarning

__all__ = ["Manifest", "Shard", "ShardError", "ShardSettings", "ShardWarning", "tokenize_corpus"]
