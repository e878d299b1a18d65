"""A stand-in for `grpc.aio`, for a process forked from one that was using it.

`grpc.aio` has one polling thread for the whole process. A forked child believes that the thread is
still there, so even its new channels wait for ever. Blocking channels need no such thread.
"""

import asyncio
from collections.abc import Callable
from functools import partial
from queue import SimpleQueue
from typing import Any

import grpc


class ThreadedChannel:
    """As much of an asyncio channel as the client uses, made of a blocking one and threads."""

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
