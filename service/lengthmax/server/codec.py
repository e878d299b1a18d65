"""What every encoding and decoding handler needs: a vocabulary, a thread, bounds and counts."""

import asyncio
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from lengthmax.server import counters
from lengthmax.server.errors import TooLargeError
from lengthmax.server.settings import Settings
from lengthmax.store import Store
from lengthmax.tokenizer import Tokenizer

# Encoding this much takes about as long as two trips to a thread and back.
LARGEST_ON_LOOP = 128 * 1024
LONGEST_TOKEN = 255
# What an id costs to decode, in bytes of text to encode.
ID_WEIGHT = 4

Ids = NDArray[np.uint32]
T = TypeVar("T")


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

    async def vocabulary(self, reference: str) -> Tokenizer:
        return await self._store.resolve(reference)

    async def run(self, size: int, work: Callable[..., T], *arguments: Any) -> T:
        """Do work that costs as much as encoding `size` bytes: here if small, else on a thread."""
        if size <= LARGEST_ON_LOOP:
            return work(*arguments)
        return await asyncio.get_running_loop().run_in_executor(self._threads, work, *arguments)

    async def decode(
        self,
        tokenizer: Tokenizer,
        ids: Sequence[int] | Ids,
        *,
        skip_special: bool = False,
        on_unknown: Callable[[int, int], None] | None = None,
    ) -> bytes:
        def decode() -> bytes:
            self.check_spelling(tokenizer, ids)
            return tokenizer.decode_bytes(ids, skip_special=skip_special, on_unknown=on_unknown)

        # Reporting an unknown id runs Python, which is far slower than decoding one.
        data = await self.run(len(ids) * ID_WEIGHT * (64 if on_unknown else 1), decode)
        self.count_decoded(len(ids), len(data))
        return data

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
        if len(ids) * LONGEST_TOKEN <= self._settings.max_reply_bytes:
            return
        array, size, step = np.asarray(ids), 0, 1 << 16
        for start in range(0, len(array), step):
            chunk = array[start : start + step]
            size += len(
                tokenizer.decode_bytes(chunk[(chunk >= 0) & (chunk < tokenizer.vocab_size)])
            )
            self.check_reply(size)

    def count_encoded(self, text: str | bytes, tokens: int) -> None:
        if isinstance(text, bytes):
            self.count_encoded_sizes(len(text), tokens)
        else:
            size = len(text) if text.isascii() else len(text.encode())
            self.count_encoded_sizes(size, tokens, len(text))

    def count_encoded_sizes(self, size: int, tokens: int, characters: int = 0) -> None:
        row = self._row
        row[counters.ENCODED_BYTES] += size
        row[counters.ENCODED_TOKENS] += tokens
        if characters:
            row[counters.TEXT_CHARACTERS] += characters
            row[counters.TEXT_TOKENS] += tokens

    def count_decoded(self, tokens: int, size: int) -> None:
        self._row[counters.DECODED_TOKENS] += tokens
        self._row[counters.DECODED_BYTES] += size
