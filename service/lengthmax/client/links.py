"""gRPC's channels, each of which works in one process only, and for asyncio on one loop only."""

import asyncio
import gc
import os
from collections.abc import AsyncGenerator, Callable
from contextlib import suppress
from functools import partial
from queue import SimpleQueue
from typing import Any
from weakref import WeakSet

import grpc

from lengthmax.client.connection import Connection
from lengthmax.v1.tokenizer_pb2_grpc import TokenizerStub

Loop = asyncio.AbstractEventLoop

_live: WeakSet["Link"] = WeakSet()
# A forked child keeps its parent's links here for ever. Closing or freeing one would end the
# parent's connection, or wait for a thread that exists only in the parent.
_inherited: list["Link"] = []


class _Aio:
    """What has become of `grpc.aio` and its one polling thread in this process."""

    was_used = False
    has_garbage = False
    is_lost = False


class Link:
    """An open channel and its stub."""

    def __init__(self, channel: Any) -> None:
        self.channel = channel
        self.stub: Any = TokenizerStub(channel)
        self.is_inherited = False
        self.is_closed = False
        _live.add(self)

    def check_open(self) -> None:
        if self.is_closed:
            raise ValueError(
                "this client is closed, by close() or the end of a `with` block: make a new one"
            )


class LoopLinks:
    """A link for each event loop that asks for one, which lasts until that loop ends."""

    def __init__(self, connection: Connection) -> None:
        self._connection = connection
        self._links: dict[Loop, tuple[Link, AsyncGenerator[None, None]]] = {}

    def current(self) -> Link:
        loop = asyncio.get_running_loop()
        if loop not in self._links or self._links[loop][0].is_inherited:
            self._forget_closed_loops()
            link = Link(self._open())
            # An event loop has no hook for its end, but `asyncio.run` closes every async generator
            # that was started on it. So start one that closes the link when it is closed.
            closer = _closing(link, self._links, loop)
            with suppress(StopIteration):
                closer.asend(None).send(None)
            self._links[loop] = link, closer
        return self._links[loop][0]

    def check_open(self) -> None:
        """Raise if this loop's link has been closed. A loop that has none may still open one."""
        if entry := self._links.get(asyncio.get_running_loop()):
            entry[0].check_open()

    async def close(self) -> None:
        """Close this loop's link, and have the other loops close theirs."""
        own = asyncio.get_running_loop()
        for loop in self._links.keys() - {own}:
            self._links.pop(loop, None)  # A generator that is dropped is closed by its loop.
        if own in self._links:
            link = self.current()
            link.is_closed = True
            await link.channel.close()

    def _open(self) -> object:
        if _Aio.is_lost:
            return ThreadedChannel(open_channel(grpc, self._connection))
        _Aio.was_used = True
        return open_channel(grpc.aio, self._connection)

    def _forget_closed_loops(self) -> None:
        """Drop the links of loops that ended by `loop.close()`, which closes no generators."""
        for loop in list(self._links):
            if loop.is_closed() and (entry := self._links.pop(loop, None)):
                _, closer = entry
                with suppress(StopIteration):
                    closer.aclose().send(None)


class ThreadedChannel:
    """Stands in for a `grpc.aio` channel, in a process forked from one that was using them.

    `grpc.aio` has one polling thread for the whole process. A forked child believes that the thread
    is still there, so even its new channels wait for ever. Blocking channels need no such thread.
    """

    def __init__(self, channel: grpc.Channel) -> None:
        self._channel = channel

    def __getattr__(self, kind: str) -> Callable[..., Any]:
        """`unary_unary` and its like, with which a stub makes its methods."""
        start = _Stream if kind == "stream_stream" else asyncio.to_thread
        make = getattr(self._channel, kind)
        return lambda *arguments, **options: partial(start, make(*arguments, **options))

    async def close(self) -> None:
        self._channel.close()


class _Stream:
    def __init__(self, method: Callable[..., Any], **options: object) -> None:
        self._outbox: SimpleQueue[object] = SimpleQueue()
        self._call = method(iter(self._outbox.get, None), **options)

    async def write(self, request: object) -> None:
        self._outbox.put(request)

    async def done_writing(self) -> None:
        self._outbox.put(None)

    async def read(self) -> object:
        return await asyncio.to_thread(next, self._call, grpc.aio.EOF)

    def cancel(self) -> None:
        self._call.cancel()
        self._outbox.put(None)


async def _closing(link: Link, links: dict[Loop, Any], loop: Loop) -> AsyncGenerator[None, None]:
    try:
        yield
    finally:
        if not link.is_inherited:
            links.pop(loop, None)
            await link.channel.close()
            _Aio.has_garbage = True


def open_channel(api: Any, connection: Connection) -> Any:
    """Open a channel with `grpc` or `grpc.aio`. Nothing connects until the first call."""
    options = connection.channel_options()
    if credentials := connection.credentials():
        return api.secure_channel(connection.address, credentials, options)
    return api.insecure_channel(connection.address, options)


def _before_fork() -> None:
    """Collect finished asyncio calls, which keep gRPC's polling thread alive.

    While that thread runs, gRPC skips its own preparations for a fork.
    """
    if _Aio.has_garbage:
        _Aio.has_garbage = False
        gc.collect()


def _after_fork() -> None:
    if _Aio.was_used:
        _Aio.is_lost = True
        gc.freeze()  # Finished calls linger in cycles, and freeing one here crashes or hangs.
    for link in _live:
        link.is_inherited = True
        _inherited.append(link)
    _live.clear()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(before=_before_fork, after_in_child=_after_fork)
