"""The ways to send a request: one for each mode.

Requests are serialised before the run and replies are read after it, so that the generator
spends its time on calls. Only the client mode retries: otherwise every failure should show.
"""

import asyncio
from array import array
from collections import deque
from collections.abc import AsyncIterator, Callable, Sequence
from typing import Any, Protocol

import grpc

from lengthmax.client import AsyncClient, Connection
from lengthmax.client.channel import open_channel
from lengthmax.client.errors import ended_early, translate
from lengthmax.v1 import tokenizer_pb2 as pb

_SERVICE = "/lengthmax.v1.Tokenizer/"


class Sender(Protocol):
    """One connection to the server. `send` raises `CallError`."""

    def prepare(self, texts: Sequence[str]) -> Any: ...

    async def send(self, request: Any) -> Any: ...

    def read(self, reply: Any) -> tuple[str, list[Sequence[int]]]:
        """The id of the vocabulary that made a reply, and the ids of each text."""

    async def close(self) -> None: ...


class UnarySender:
    rpc = "Encode"

    def __init__(self, connection: Connection, vocabulary: str) -> None:
        self._connection = connection
        self._vocabulary = vocabulary
        self._metadata = connection.metadata()
        self._channel = open_channel(grpc.aio, connection)
        self._method = self._channel.unary_unary(_SERVICE + self.rpc)

    def prepare(self, texts: Sequence[str]) -> bytes:
        return pb.EncodeRequest(text=texts[0], vocabulary=self._vocabulary).SerializeToString()

    async def send(self, request: bytes) -> Any:
        timeout = self._connection.timeout
        try:
            return await self._method(request, timeout=timeout, metadata=self._metadata)
        except grpc.RpcError as failure:
            raise translate(failure, self._connection.address) from None

    def read(self, reply: bytes) -> tuple[str, list[Sequence[int]]]:
        message = pb.EncodeResponse.FromString(reply)
        return message.vocabulary_id, [message.ids]

    async def close(self) -> None:
        await self._channel.close()


class BatchSender(UnarySender):
    rpc = "EncodeBatch"

    def prepare(self, texts: Sequence[str]) -> bytes:
        return pb.EncodeBatchRequest(texts=texts, vocabulary=self._vocabulary).SerializeToString()

    def read(self, reply: bytes) -> tuple[str, list[Sequence[int]]]:
        message = pb.EncodeBatchResponse.FromString(reply)
        return message.vocabulary_id, [result.ids for result in message.results]


class StreamSender(UnarySender):
    """Pipelines all requests on one stream, and opens another if that one ends."""

    def __init__(self, connection: Connection, vocabulary: str) -> None:
        super().__init__(connection, vocabulary)
        self._method = self._channel.stream_stream(_SERVICE + "EncodeStream")
        self._unsent: asyncio.Queue[bytes] = asyncio.Queue()
        self._unanswered: deque[asyncio.Future[bytes]] = deque()
        self._stream: asyncio.Task[None] | None = None

    async def send(self, request: bytes) -> bytes:
        if self._stream is None or self._stream.done():
            self._unsent = asyncio.Queue()
            self._stream = asyncio.create_task(self._exchange(self._unsent))
        reply: asyncio.Future[bytes] = asyncio.get_running_loop().create_future()
        self._unanswered.append(reply)
        self._unsent.put_nowait(request)
        return await reply

    async def _exchange(self, unsent: asyncio.Queue[bytes]) -> None:
        async def requests() -> AsyncIterator[bytes]:
            while True:
                yield await unsent.get()

        call = self._method(requests(), metadata=self._metadata)
        error = ended_early(self._connection.address)
        try:
            async for reply in call:
                if not (waiter := self._unanswered.popleft()).done():
                    waiter.set_result(reply)
        except grpc.RpcError as failure:
            error = translate(failure, self._connection.address)
        while self._unanswered:
            if not (waiter := self._unanswered.popleft()).done():
                waiter.set_exception(error)


class ClientSender:
    """Calls `AsyncClient.encode` as an application would, and pays for its lists of ids."""

    def __init__(self, connection: Connection, vocabulary: str) -> None:
        self._client = AsyncClient(connection, vocabulary=vocabulary)

    def prepare(self, texts: Sequence[str]) -> str:
        return texts[0]

    async def send(self, request: str) -> tuple[Sequence[int], str | None]:
        ids = await self._client.encode(request)
        # An array is far cheaper than a list to keep, and to compare with later answers.
        return array("I", ids), self._client.vocabulary_id

    def read(self, reply: tuple[Sequence[int], str]) -> tuple[str, list[Sequence[int]]]:
        ids, vocabulary_id = reply
        return vocabulary_id, [ids]

    async def close(self) -> None:
        await self._client.close()


SENDERS: dict[str, Callable[[Connection, str], Sender]] = {
    "unary": UnarySender,
    "batch": BatchSender,
    "stream": StreamSender,
    "client": ClientSender,
}
