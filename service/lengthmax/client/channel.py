"""Calls on the wire: credentials, deadlines, retries and exceptions, blocking and asyncio."""

import asyncio
import random
import time
from collections.abc import (
    AsyncGenerator,
    AsyncIterable,
    Awaitable,
    Callable,
    Generator,
    Iterable,
)
from contextlib import suppress
from queue import SimpleQueue
from typing import TYPE_CHECKING, Any, TypeVar

import grpc
from typing_extensions import Self

from lengthmax.client.connection import Connection
from lengthmax.client.errors import (
    OverloadedError,
    UnavailableError,
    ended_early,
    translate,
)
from lengthmax.client.links import Link, LoopLinks, open_channel

if TYPE_CHECKING:
    from lengthmax.v1.tokenizer_pb2_grpc import TokenizerAsyncStub, TokenizerStub

Reply = TypeVar("Reply")

FIRST_PAUSE = 0.05
LONGEST_PAUSE = 1.0


class _Attempts:
    """The attempts at one call, which share one deadline.

    gRPC's own retry policy goes by status alone, so it cannot tell overload from a message that
    is too large, and it gives up on any request that outgrows its replay buffer.
    """

    def __init__(self, connection: Connection, timeout: float | None, retry: bool) -> None:
        self._address = connection.address
        self._retries = connection.retries if retry else 0
        self._pause = FIRST_PAUSE
        self.time_left = connection.timeout if timeout is None else timeout
        self._deadline = None if self.time_left is None else time.monotonic() + self.time_left

    def pause_after(self, failure: grpc.RpcError) -> float:
        """The seconds to wait before the next attempt. Raises if there is to be none."""
        error = translate(failure, self._address)
        pause = self._pause * random.uniform(0.8, 1.2)
        if self._deadline is not None:
            self.time_left = self._deadline - time.monotonic() - pause
        in_time = self.time_left is None or self.time_left > 0
        if not (
            isinstance(error, UnavailableError | OverloadedError) and self._retries and in_time
        ):
            raise error from None
        self._retries -= 1
        self._pause = min(2 * self._pause, LONGEST_PAUSE)
        return pause


class Channel:
    """A blocking connection. Pass a method of `stub` to `call` or to `stream`.

    In another process, reached by a fork or in a pickle, it connects anew.
    """

    def __init__(self, connection: Connection) -> None:
        self.connection = connection
        self._metadata = connection.metadata()
        self._link = Link(open_channel(grpc, connection))

    def __reduce__(self) -> tuple[type[Self], tuple[Connection]]:
        return type(self), (self.connection,)

    @property
    def stub(self) -> "TokenizerStub":
        if self._link.is_inherited:
            self._link = Link(open_channel(grpc, self.connection))
        stub: TokenizerStub = self._link.stub
        return stub

    def call(
        self,
        method: Callable[..., Reply],
        request: object,
        *,
        retry: bool = False,
        timeout: float | None = None,
    ) -> Reply:
        """Make a call with one reply. Ask to `retry` only if running it twice does no harm."""
        attempts = _Attempts(self.connection, timeout, retry)
        while True:
            self._link.check_open()
            try:
                return method(request, timeout=attempts.time_left, metadata=self._metadata)
            except grpc.RpcError as failure:
                time.sleep(attempts.pause_after(failure))

    def stream(
        self, method: Callable[..., Any], request: object, *, timeout: float | None = None
    ) -> Generator[Any, None, None]:
        """Make a call with many replies: never retried, and with no deadline unless given one."""
        self._link.check_open()
        call = method(request, timeout=timeout, metadata=self._metadata)
        try:
            yield from call
        except grpc.RpcError as failure:
            raise translate(failure, self.connection.address) from None
        finally:
            call.cancel()

    def exchange(
        self, method: Callable[..., Any], requests: Iterable[object], *, timeout: float | None
    ) -> Generator[Any, None, None]:
        """Stream both ways in step: take a request only once the last has been answered."""
        outbox: SimpleQueue[object] = SimpleQueue()
        replies = self.stream(method, iter(outbox.get, None), timeout=timeout)
        try:
            for request in requests:
                outbox.put(request)
                if (reply := next(replies, None)) is None:
                    raise ended_early(self.connection.address)
                yield reply
                if _is_last(reply):
                    break
            outbox.put(None)
            yield from replies
        finally:
            replies.close()
            outbox.put(None)

    def close(self) -> None:
        if not self._link.is_inherited:
            self._link.is_closed = True
            self._link.channel.close()


class AsyncChannel:
    """`Channel` for asyncio. Each event loop that uses it gets a connection of its own."""

    def __init__(self, connection: Connection) -> None:
        self.connection = connection
        self._metadata = connection.metadata()
        connection.credentials()  # so that a bad file is reported now, as `Channel` reports it
        self._links = LoopLinks(connection)

    def __reduce__(self) -> tuple[type[Self], tuple[Connection]]:
        return type(self), (self.connection,)

    @property
    def stub(self) -> "TokenizerAsyncStub":
        stub: TokenizerAsyncStub = self._links.current().stub
        return stub

    async def call(
        self,
        method: Callable[..., Awaitable[Reply]],
        request: object,
        *,
        retry: bool = False,
        timeout: float | None = None,
    ) -> Reply:
        attempts = _Attempts(self.connection, timeout, retry)
        while True:
            self._links.check_open()
            try:
                return await method(request, timeout=attempts.time_left, metadata=self._metadata)
            except grpc.RpcError as failure:
                await asyncio.sleep(attempts.pause_after(failure))

    async def exchange(
        self, method: Callable[..., Any], requests: AsyncIterable[object], *, timeout: float | None
    ) -> AsyncGenerator[Any, None]:
        self._links.check_open()
        call = method(timeout=timeout, metadata=self._metadata)

        async def reply_to(sending: Awaitable[None] | None) -> Any:
            try:
                # Sending fails on a stream that has ended, and the read below gives the reason.
                with suppress(asyncio.InvalidStateError, grpc.aio.InternalError):
                    if sending:
                        await sending
                return await call.read()
            except grpc.RpcError as failure:
                raise translate(failure, self.connection.address) from None

        try:
            async for request in requests:
                if (reply := await reply_to(call.write(request))) is grpc.aio.EOF:
                    raise ended_early(self.connection.address)
                yield reply
                if _is_last(reply):
                    break
            reply = await reply_to(call.done_writing())
            while reply is not grpc.aio.EOF:
                yield reply
                reply = await reply_to(None)
        finally:
            call.cancel()

    async def close(self) -> None:
        await self._links.close()


def _is_last(reply: object) -> bool:
    return getattr(reply, "finished", False)
