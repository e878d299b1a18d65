"""The asyncio client."""

import asyncio
import copy
from collections.abc import AsyncGenerator, AsyncIterable, AsyncIterator, Iterable
from contextlib import aclosing
from typing import Any
from weakref import WeakKeyDictionary

from typing_extensions import Self, Unpack

from lengthmax._common.chat import Messages, Tools
from lengthmax._common.inputs import EncodeOptions, Ids, Input, Text, in_order
from lengthmax.client import operations
from lengthmax.client.batcher import Batcher
from lengthmax.client.channel import AsyncChannel
from lengthmax.client.connection import DEFAULT_ADDRESS, Connection
from lengthmax.client.operations import (
    DecodeOptions,
    DecodeStreamOptions,
    Operation,
    Pin,
    Result,
    Streaming,
)
from lengthmax.client.requests import TokenizeOptions, chat_request, many_texts
from lengthmax.client.results import Decoded, Encoding
from lengthmax.v1.tokenizer_pb2 import StatsRequest, StatsResponse

# A longer text is sent in a call of its own, because it would delay the rest of a batch.
LONGEST_MERGED_TEXT = 64 * 1024


class AsyncClient:
    """`Client` for asyncio, with the same arguments, methods and errors.

    It connects once for each event loop.

    >>> import asyncio
    >>> async def main():
    ...     async with AsyncClient(address) as client:
    ...         return await asyncio.gather(client.encode("Hello"), client.encode(" world"))
    >>> asyncio.run(main())
    [[23253], [658]]
    """

    def __init__(
        self, server: str | Connection = DEFAULT_ADDRESS, *, vocabulary: str = "default"
    ) -> None:
        self._channel = AsyncChannel(Connection(server) if isinstance(server, str) else server)
        self._pin = Pin(vocabulary)
        self._batchers = WeakKeyDictionary[asyncio.AbstractEventLoop, Batcher]()

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_batchers"}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, _batchers=WeakKeyDictionary())

    @property
    def vocabulary_id(self) -> str | None:
        """The id of the pinned vocabulary; None before the first call."""
        return self._pin.id

    async def repin(self, vocabulary: str | None = None, *, timeout: float | None = None) -> str:
        """Pin the vocabulary that a name or id means now, and return its id. See `Client.repin`."""
        pin = Pin(self._pin.name if vocabulary is None else vocabulary)
        vocabulary_id = await self._run(operations.identify(), timeout, pin)
        self._pin = pin
        return vocabulary_id

    def with_vocabulary(self, vocabulary: str) -> Self:
        """A client for another vocabulary, by name or id, that shares this one's connection."""
        other = copy.copy(self)
        other._pin = Pin(vocabulary)
        return other

    async def encode(
        self, input: Input, *, timeout: float | None = None, **options: Unpack[EncodeOptions]
    ) -> list[int]:
        """The ids of a text, of bytes, or of a list of segments. See `Client.encode`.

        Concurrent calls with equal options travel together in batches; a lone one leaves at once.
        A bad text or a cancelled caller does not affect the rest of its batch.
        """
        if isinstance(input, str | bytes) and len(input) <= LONGEST_MERGED_TEXT:
            return await self._batcher().submit(input, options, timeout, self._pin)
        return await self._run(operations.encode(input, options), timeout)

    async def encode_batch(
        self,
        texts: Iterable[Text],
        *,
        timeout: float | None = None,
        **options: Unpack[EncodeOptions],
    ) -> list[list[int]]:
        """The ids of each text, in one call."""
        return await self._run(operations.encode_batch(texts, options), timeout)

    async def count(
        self, input: Input, *, timeout: float | None = None, **options: Unpack[EncodeOptions]
    ) -> int:
        """The number of ids that `encode` would return. The server sends only that number."""
        return await self._run(operations.count(input, options), timeout)

    async def tokenize(
        self, input: Input, *, timeout: float | None = None, **options: Unpack[TokenizeOptions]
    ) -> Encoding:
        """Encode, with offsets, pieces, windows and so on. `Client.tokenize` lists the options."""
        return await self._run(operations.tokenize(input, options), timeout)

    async def tokenize_batch(
        self,
        texts: Iterable[Text],
        *,
        timeout: float | None = None,
        **options: Unpack[TokenizeOptions],
    ) -> list[Encoding]:
        """`tokenize` each text, in one call."""
        return await self._run(operations.tokenize_batch(texts, options), timeout)

    async def encode_chat(
        self,
        messages: Messages,
        tools: Tools = None,
        add_generation_prompt: bool | None = None,
        *,
        continue_final_message: bool = False,
        sanitize_control_tokens: bool = False,
        timeout: float | None = None,
        **keywords: Any,
    ) -> list[int]:
        """The ids of a chat, laid out by the vocabulary's template. See `Client.encode_chat`."""
        chat = chat_request(
            messages, tools, add_generation_prompt, continue_final_message, keywords
        )
        return await self._run(operations.encode_chat(chat, sanitize_control_tokens), timeout)

    async def render_chat(
        self,
        messages: Messages,
        tools: Tools = None,
        add_generation_prompt: bool | None = None,
        *,
        continue_final_message: bool = False,
        timeout: float | None = None,
        **keywords: Any,
    ) -> str:
        """The text that `encode_chat` encodes."""
        chat = chat_request(
            messages, tools, add_generation_prompt, continue_final_message, keywords
        )
        return await self._run(operations.render_chat(chat), timeout)

    async def decode(
        self, ids: Ids, *, timeout: float | None = None, **options: Unpack[DecodeOptions]
    ) -> str:
        """The text that `ids` spell, with U+FFFD for invalid UTF-8. See `Client.decode`."""
        return await self._run(operations.decode(ids, str, **options), timeout)

    async def decode_bytes(
        self, ids: Ids, *, timeout: float | None = None, **options: Unpack[DecodeOptions]
    ) -> bytes:
        """Like `decode`, but returns the exact bytes."""
        return await self._run(operations.decode(ids, bytes, **options), timeout)

    async def encode_stream(
        self,
        inputs: Iterable[Input] | AsyncIterable[Input],
        *,
        timeout: float | None = None,
        **options: Unpack[EncodeOptions],
    ) -> AsyncGenerator[list[int], None]:
        """`Client.encode_stream` for `async for`. `inputs` may be an async iterable."""
        inputs = many_texts(inputs)
        streaming = operations.encode_stream(await self._pinned(), options)
        async with self._stream(streaming, inputs, timeout) as replies:
            async for reply in replies:
                yield streaming.read(reply)

    async def decode_stream(
        self,
        generated: Iterable["int | Ids"] | AsyncIterable["int | Ids"],
        *,
        timeout: float | None = None,
        **options: Unpack[DecodeStreamOptions],
    ) -> AsyncGenerator[Decoded, None]:
        """`Client.decode_stream` for `async for`. `generated` may be an async iterable."""
        generated = in_order("generated", generated)
        streaming = operations.decode_stream(await self._pinned(), **options)
        async with self._stream(streaming, generated, timeout) as replies:
            async for reply in replies:
                yield streaming.read(reply)

    async def stats(self, *, timeout: float | None = None) -> StatsResponse:
        """The service's traffic, replicas, vocabularies and jobs."""
        channel = self._channel
        return await channel.call(channel.stub.Stats, StatsRequest(), retry=True, timeout=timeout)

    async def close(self) -> None:
        """Close the connections, also for the clients that share them through `with_vocabulary`.

        A later call over this loop's connection is a `ValueError`, but another loop connects anew.
        The end of `asyncio.run` closes that loop's connection too.
        """
        await self._channel.close()

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *exception: object) -> None:
        await self.close()

    def _batcher(self) -> Batcher:
        loop = asyncio.get_running_loop()
        return self._batchers.get(loop) or self._batchers.setdefault(loop, Batcher(self._run))

    async def _pinned(self) -> str:
        return self._pin.id or await self._run(operations.identify(), None)

    async def _run(
        self, operation: Operation[Result], timeout: float | None, pin: Pin | None = None
    ) -> Result:
        pin, channel = pin or self._pin, self._channel
        method = getattr(channel.stub, operation.rpc)
        reply = await channel.call(method, pin.stamp(operation), retry=True, timeout=timeout)
        if not pin.accepts(reply.vocabulary_id):
            reply = await channel.call(method, pin.stamp(operation), retry=True, timeout=timeout)
        return operation.read(reply)

    def _stream(
        self,
        streaming: Streaming[Any],
        items: Iterable[Any] | AsyncIterable[Any],
        timeout: float | None,
    ) -> "aclosing[AsyncGenerator[Any, None]]":
        async def requests() -> AsyncIterator[object]:
            if isinstance(items, AsyncIterable):
                async for item in items:
                    yield streaming.request(item)
            else:
                for item in items:
                    yield streaming.request(item)

        method = getattr(self._channel.stub, streaming.rpc)
        return aclosing(self._channel.exchange(method, requests(), timeout=timeout))
