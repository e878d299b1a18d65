"""One process's view of the registry: what each name means now, and a cache of tokenizers."""

import asyncio
import logging
import sys
import threading
import time
from collections import OrderedDict
from collections.abc import Callable, Iterable, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from typing import Protocol, TypeVar

from typing_extensions import Self

from lengthmax._engine import enter_background
from lengthmax.server.background import PeriodicTask, lower_priority
from lengthmax.server.store.catalog import DEFAULT_NAME, Catalog
from lengthmax.server.store.errors import DamagedError, NotStoredError
from lengthmax.server.store.registry import Registry
from lengthmax.tokenizer import Tokenizer

POLL_SECONDS = 0.25
RETRY_DAMAGED_SECONDS = 1.0

Source = TypeVar("Source")

log = logging.getLogger(__name__)


class Mirror(Protocol):
    """Serves requests from a copy of the store's cache, and asks the store only for the rest."""

    def publish(self, names: Mapping[str, str], loaded: Iterable[Tokenizer]) -> None:
        """Replace the copy, in one step. The empty name stands for `default`."""

    def take_used(self) -> Iterable[str]:
        """The ids that requests have used since the last time, the least recent first."""


class Store:
    """Resolves names and ids for requests, and follows the registry inside `async with`.

    Everything here runs on the event loop, and a swap reaches the mirror in one step. A request
    keeps the tokenizer it was given, whatever is swapped, evicted or deleted meanwhile.
    """

    def __init__(self, registry: Registry, mirror: Mirror | None = None) -> None:
        self.registry = registry
        self._mirror = mirror
        self.catalog = Catalog()
        self._serving: dict[str, str] = {}  # name -> id; lags the catalog only for a damaged file
        self._lagging = False
        self._loaded: OrderedDict[str, Tokenizer] = OrderedDict()  # least recently used first
        self._loading: dict[str, asyncio.Future[Tokenizer]] = {}
        self._incoming: dict[str, Tokenizer] = {}  # compiled, and being stored or activated
        self._damaged: dict[str, tuple[float, str]] = {}  # id -> when it last failed, and why
        self._refreshing = asyncio.Lock()
        self._refreshes_begun = 0
        self._refreshes_done = 0
        # Threads of their own: no backlog of other work, or of cold ids, can delay a swap.
        self._poll_thread = ThreadPoolExecutor(1, "store-poll")
        self._swap_thread = ThreadPoolExecutor(1, "store-swap", _yield_to_requests)
        self._load_thread = ThreadPoolExecutor(1, "store-load", _yield_to_requests)

    async def __aenter__(self) -> Self:
        await self.refresh()
        self._follower = asyncio.create_task(self._follow())
        return self

    async def __aexit__(self, *_: object) -> None:
        self._follower.cancel()
        await asyncio.wait([self._follower])
        for thread in (self._poll_thread, self._swap_thread, self._load_thread):
            thread.shutdown(wait=False, cancel_futures=True)

    @property
    def loaded_ids(self) -> list[str]:
        return list(self._loaded)

    @property
    def serving(self) -> dict[str, str]:
        """The id that answers for each name: the catalog's, unless its file is damaged."""
        return {name: id for name, id in self._serving.items() if name}

    def cached(self, reference: str) -> Tokenizer | None:
        """The tokenizer for a name or id if it is loaded."""
        id = self._serving.get(reference, reference)
        tokenizer = self._loaded.get(id)
        if tokenizer is not None:
            self._loaded.move_to_end(id)
        return tokenizer

    async def resolve(self, reference: str) -> Tokenizer:
        """The tokenizer for a name or id, loaded off the loop if need be. Empty means `default`."""
        if (tokenizer := self.cached(reference)) is not None:
            return tokenizer
        try:
            id = self._id_of(reference)
        except NotStoredError:
            await self.refresh()  # Another process may have handed out this id a moment ago.
            id = self._id_of(reference)
        return await self._load(id, self._load_thread)

    async def upload(self, data: bytes, name: str = "") -> tuple[str, Catalog]:
        """Store a vocabulary file and point `name`, if given, at it. Its id, and the outcome."""
        tokenizer = await self._compile(Tokenizer.from_bytes, data)
        return tokenizer.id, await self._change(tokenizer, self.registry.upload, tokenizer, name)

    async def activate(self, reference: str, name: str) -> Catalog:
        """Point `name` at a stored vocabulary, once its file has proved sound for other workers."""
        await self.refresh()
        tokenizer = await self._compile(self.registry.load, self.catalog.id_of(reference))
        return await self._change(tokenizer, self.registry.activate, tokenizer.id, name)

    async def delete(self, reference: str) -> None:
        await asyncio.to_thread(self.registry.delete, reference)
        await self.refresh()

    async def refresh(self) -> None:
        """Catch up with every change made before this call. Concurrent calls share one read."""
        begun_earlier = self._refreshes_begun
        async with self._refreshing:
            # A read that began after this call has seen all that it must.
            if self._refreshes_done > begun_earlier:
                return
            self._refreshes_begun += 1
            loop = asyncio.get_running_loop()
            catalog = await loop.run_in_executor(self._poll_thread, self.registry.catalog)
            if catalog is not self.catalog or self._lagging:
                await self._adopt(catalog)
            self._refreshes_done = self._refreshes_begun

    async def _change(
        self, tokenizer: Tokenizer, change: Callable[..., Catalog], *arguments: object
    ) -> Catalog:
        """Make a change to the registry and serve it, without compiling `tokenizer` again."""
        self._incoming[tokenizer.id] = tokenizer
        try:
            catalog = await asyncio.to_thread(change, *arguments)
            self._damaged.pop(tokenizer.id, None)
            await self.refresh()
            return catalog
        finally:
            self._incoming.pop(tokenizer.id, None)

    async def _follow(self) -> None:
        polling = PeriodicTask(log, "cannot follow the catalog; serving what it last said")
        while True:
            await asyncio.sleep(POLL_SECONDS)
            with polling:
                await self.refresh()

    async def _adopt(self, catalog: Catalog) -> None:
        """Compile the new vocabulary of each name in use while the old one serves; then swap."""
        serving = {name: pointer.id for name, pointer in catalog.names.items()}
        ready: dict[str, Tokenizer] = {}
        lagging = False
        for name, id in serving.items():
            old = self._serving.get(name)
            moved_while_in_use = old != id and old in self._loaded
            if not (moved_while_in_use or name == DEFAULT_NAME):
                continue
            try:
                # Held here even if cached: requests may evict it while another name compiles.
                ready[id] = await self._load(id, self._swap_thread)
            except (DamagedError, NotStoredError):
                lagging = True
                if old in catalog.vocabularies and old in self._loaded:
                    serving[name] = old

        for name, id in serving.items():
            if self._serving.get(name) != id:
                log.info("serving", extra={"vocabulary": name, "vocabulary_id": id})
        if DEFAULT_NAME in serving:
            serving[""] = serving[DEFAULT_NAME]
        self.catalog, self._serving, self._lagging = catalog, serving, lagging
        for id in self._loaded.keys() - catalog.vocabularies.keys():
            del self._loaded[id]
        self._keep(*ready.values())

    async def _compile(self, build: Callable[[Source], Tokenizer], source: Source) -> Tokenizer:
        return await asyncio.get_running_loop().run_in_executor(self._load_thread, build, source)

    def _id_of(self, reference: str) -> str:
        return self._serving.get(reference) or self.catalog.id_of(reference)

    async def _load(self, id: str, thread: ThreadPoolExecutor) -> Tokenizer:
        """Load a vocabulary once, however many wait for it and whichever of them give up."""
        if (tokenizer := self.cached(id)) is not None:
            return tokenizer
        if id in self._incoming:
            return self._incoming[id]
        if id in self._damaged:
            failed_at, cause = self._damaged[id]
            if time.monotonic() - failed_at < RETRY_DAMAGED_SECONDS:
                raise DamagedError(cause)
        if id not in self._loading:
            loading = asyncio.get_running_loop().run_in_executor(thread, self.registry.load, id)
            loading.add_done_callback(lambda _: self._finish_loading(id))
            self._loading[id] = loading
        return await asyncio.shield(self._loading[id])

    def _finish_loading(self, id: str) -> None:
        with suppress(NotStoredError, asyncio.CancelledError):
            try:
                self._keep(self._loading.pop(id).result())
                self._damaged.pop(id, None)
            except DamagedError as error:
                if id not in self._damaged:
                    log.error("damaged vocabulary", extra={"error": str(error)})
                self._damaged[id] = (time.monotonic(), str(error))

    def _keep(self, *tokenizers: Tokenizer) -> None:
        """Cache tokenizers, evicting the least recently used others, but never `default`."""
        for id in self._mirror.take_used() if self._mirror else ():
            self.cached(id)  # Marks it as recently used.
        for tokenizer in tokenizers:
            if tokenizer.id in self.catalog.vocabularies:
                self._loaded[tokenizer.id] = tokenizer
                self._loaded.move_to_end(tokenizer.id)
        evictable = [id for id in self._loaded if id != self._serving.get(DEFAULT_NAME)]
        for id in evictable[: max(0, len(self._loaded) - self.registry.settings.max_loaded)]:
            del self._loaded[id]
        if self._mirror:
            self._mirror.publish(self._serving, self._loaded.values())


def _yield_to_requests() -> None:
    """At equal priority, compiling would take half of the listener's core, and delay calls."""
    enter_background()
    if sys.platform == "linux":
        lower_priority(threading.get_native_id())
