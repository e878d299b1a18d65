"""The vocabularies that a server holds: immutable files by id, and names that point to them.

`StateFolder` is the disk that all workers and replicas share, `Shelf` changes the vocabularies in
it, and `Store` is one process's view of them, from which requests are served.
"""

from lengthmax.store.catalog import DEFAULT_NAME, Catalog
from lengthmax.store.folder import StateFolder
from lengthmax.store.live import Store
from lengthmax.store.shelf import Shelf, StoreLimits

__all__ = ["DEFAULT_NAME", "Catalog", "Shelf", "StateFolder", "Store", "StoreLimits"]
