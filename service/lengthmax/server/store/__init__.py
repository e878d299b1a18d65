"""The vocabularies that a server holds: immutable files by id, and names that point to them.

`StateFolder` is the disk that all workers and replicas share, `Registry` changes the vocabularies
in it, and `Store` is one process's view of them, from which requests are served.
"""

from lengthmax.server.store.catalog import DEFAULT_NAME, Catalog
from lengthmax.server.store.live import Store
from lengthmax.server.store.registry import Registry
from lengthmax.server.store.state_folder import StateFolder

__all__ = ["DEFAULT_NAME", "Catalog", "Registry", "StateFolder", "Store"]
