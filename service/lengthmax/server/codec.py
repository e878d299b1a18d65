"""What every encoding and decoding handler needs: a vocabulary, a thread, bounds and counts."""

import asyncio
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any, NamedTuple, TypeVar
from weakref import WeakKeyDictionary

import numpy as np
from numpy.typing import NDArray

from lengthmax.server import counters
from lengthmax.server.costs import MOST_ON_LOOP, Costs
from lengthmax.server.errors import TooLargeError
from lengthmax.server.settings import Settings
from lengthmax.store import Store
from lengthmax.tokenizer import Tokenizer
from lengthmax.wire import repair_utf8

_IDS_AT_A_TIME = 1 << 16

Ids = NDArray[np.uint32]
T = TypeVar("T")


class Encoded(NamedTuple):
    """A reply's bytes, and what to count for it."""

    reply: bytes
    size: int
    tokens: int
    characters: int = 0
    """Zero unless all of the input was text."""


class Decoded(NamedTuple):
    """A reply's bytes, and what to count for it."""

    reply: bytes
    size: int
    tokens: int


def id_array(ids: Sequence[int]) -> Ids:
    """A repeated field as an array, which protobuf makes without a Python int for each id."""
    return np.asarray(ids, dtype=np.uint32)


class Codec:
    def __init__(self, settings: Settings, store: Store, row: memoryview) -> None:
        self._settings = settings
        self._store = store
        self._row = row
        self.loaded = store.cached
        self._threads = ThreadPoolExecutor(settings.encode_threads, "codec")
        self._costs = WeakKeyDictionary[Tokenizer, Costs]()

    async def vocabulary(self, reference: str) -> Tokenizer:
        return await self._store.resolve(reference)

    def costs(self, tokenizer: Tokenizer) -> Costs:
        return self._costs.get(tokenizer) or self._costs.setdefault(tokenizer, Costs(tokenizer))

    async def run(self, cost: int, work: Callable[..., T], *arguments: Any) -> T:
        """Do work whose cost is as `costs` reckons it: here if that is small, else on a thread."""
        if cost <= MOST_ON_LOOP:
            return work(*arguments)
        return await asyncio.get_running_loop().run_in_executor(self._threads, work, *arguments)

    async def encode(self, cost: int, work: Callable[..., Encoded], *arguments: Any) -> bytes:
        """`run` and count. Only the loop counts, so the counters need no lock."""
        reply, size, tokens, characters = await self.run(cost, work, *arguments)
        self.count_encoded(size, tokens, characters)
        return reply

    async def decode(self, cost: int, work: Callable[..., Decoded], *arguments: Any) -> bytes:
        """`run` and count."""
        reply, size, tokens = await self.run(cost, work, *arguments)
        self._row[counters.DECODED_TOKENS] += tokens
        self._row[counters.DECODED_BYTES] += size
        return reply

    def spell(
        self,
        tokenizer: Tokenizer,
        ids: Sequence[int] | Ids,
        *,
        skip_special: bool = False,
        on_unknown: Callable[[int, int], None] | None = None,
    ) -> bytes:
        """`decode_bytes`, within the limit on replies."""
        self.check_spelling(tokenizer, ids)
        return tokenizer.decode_bytes(ids, skip_special=skip_special, on_unknown=on_unknown)

    def as_text(self, data: bytes) -> bytes:
        """`data` with U+FFFD where it is not UTF-8, which can make it three times as long."""
        text = repair_utf8(data)
        self.check_reply(len(text))
        return text

    def check_batch(self, count: int, what: str) -> None:
        if count > (limit := self._settings.max_batch_size):
            message = f"the request has {count:,} {what}, and the limit is {limit:,}"
            raise TooLargeError(message, "max-batch-size")

    def check_reply(self, size: int) -> None:
        """Call before building a reply that can be many times the size of its request."""
        if size > (limit := self._settings.max_reply_bytes):
            message = f"the reply could take {size:,} bytes or more, and the limit is {limit:,}"
            raise TooLargeError(message, "max-reply-bytes")

    def check_spelling(self, tokenizer: Tokenizer, ids: Sequence[int] | Ids) -> None:
        """Refuse ids that spell more than a reply may hold, without ever holding that much."""
        if len(ids) * self.costs(tokenizer).longest_token <= self._settings.max_reply_bytes:
            return
        size = 0
        for start in range(0, len(ids), _IDS_AT_A_TIME):
            some = np.asarray(ids[start : start + _IDS_AT_A_TIME])
            size += len(tokenizer.decode_bytes(some[(some >= 0) & (some < tokenizer.vocab_size)]))
            self.check_reply(size)

    def count_encoded(self, size: int, tokens: int, characters: int) -> None:
        row = self._row
        row[counters.ENCODED_BYTES] += size
        row[counters.ENCODED_TOKENS] += tokens
        if characters:
            row[counters.TEXT_CHARACTERS] += characters
            row[counters.TEXT_TOKENS] += tokens
