"""Puts plain async functions onto a gRPC server.

A handler is a method named after its RPC. It takes the request, or an async iterator of requests,
and the `Call` too if it has a parameter named `call`. It returns or yields replies, and reports
failure only by raising.
"""

import inspect
import logging
from collections.abc import AsyncIterator, Callable, Sequence
from contextlib import aclosing, asynccontextmanager, suppress
from pathlib import Path
from typing import Any
from urllib.parse import quote

import grpc
from google.protobuf.descriptor import MethodDescriptor
from google.protobuf.message import DecodeError, Message
from google.protobuf.message_factory import GetMessageClass
from grpc.aio import EOF

from lengthmax.errors import InputError
from lengthmax.server.listener import ADMIN_HEADER, Route
from lengthmax.server.statuses import status_of

Context = Any  # grpc.aio.ServicerContext, whose type stubs do not cover raw bytes

_UNLIMITED = 2**31 - 1
# The limits are the listener's. gRPC's own would refuse calls that it has let in.
_OPTIONS = [
    ("grpc.max_receive_message_length", -1),
    ("grpc.server.max_pending_requests", _UNLIMITED),
    ("grpc.server.max_pending_requests_hard_limit", _UNLIMITED),
    ("grpc.http.overload_protection", 0),
    # Else gRPC takes megabytes of each upload ahead of its handler, where nothing counts them.
    ("grpc.http2.bdp_probe", 0),
]

log = logging.getLogger(__name__)


class CallerGoneError(Exception):
    """The listener has cancelled the call, and counts it as that."""


class Call:
    def __init__(self, context: Context, kind: type[Message]) -> None:
        self._context = context
        self._kind = kind
        self._has_sent_headers = False

    @property
    def is_admin(self) -> bool:
        """Whether the caller could train and change vocabularies."""
        return any(key == ADMIN_HEADER for key, _ in self._context.invocation_metadata())

    async def read(self) -> Message:
        """The only request, which the listener always sends unless it cancels the call."""
        if (data := await self._context.read()) is EOF:
            raise CallerGoneError
        return self._parse(data)

    async def read_all(self) -> AsyncIterator[Message]:
        while (data := await self._context.read()) is not EOF:
            yield self._parse(data)
            del data  # An idle stream holds no message, here or in its handler.
        # gRPC shows a cancelled stream as its regular end, and only a write tells them apart.
        await self._send_headers()

    async def write(self, reply: Message) -> None:
        await self._send_headers()
        try:
            await self._context.write(reply.SerializeToString())
        except grpc.aio.InternalError:
            raise CallerGoneError from None

    def _parse(self, data: bytes) -> Message:
        try:
            return self._kind.FromString(data)
        except DecodeError:
            name = self._kind.DESCRIPTOR.name
            raise InputError(
                f"the request is not a valid {name}; its strings must be UTF-8"
            ) from None

    async def _send_headers(self) -> None:
        if not self._has_sent_headers:
            self._has_sent_headers = True
            try:
                await self._context.send_initial_metadata(())
            except grpc.aio.InternalError:
                raise CallerGoneError from None


def answered_by(service: Any, *classes: type) -> list[MethodDescriptor]:
    """The RPCs of a service descriptor for which one of `classes` has a handler."""
    return [rpc for rpc in service.methods if any(hasattr(each, rpc.name) for each in classes)]


def route(rpc: MethodDescriptor, *, needs_admin: bool) -> Route:
    return Route(
        path=f"/{rpc.containing_service.full_name}/{rpc.name}",
        label=rpc.name,
        many_requests=rpc.client_streaming,
        many_replies=rpc.server_streaming,
        needs_admin=needs_admin,
    )


@asynccontextmanager
async def serving(
    socket: Path, rpcs: Sequence[MethodDescriptor], handlers: Sequence[object]
) -> AsyncIterator[None]:
    server = grpc.aio.server(options=_OPTIONS)
    for rpc in rpcs:
        (handler,) = (getattr(each, rpc.name) for each in handlers if hasattr(each, rpc.name))
        # Every RPC is registered as a stream, which is the same on the wire, so that one function
        # can serve them all.
        method: Any = {rpc.name: grpc.stream_stream_rpc_method_handler(_serving(rpc, handler))}
        service = rpc.containing_service.full_name
        server.add_generic_rpc_handlers([grpc.method_handlers_generic_handler(service, method)])
    server.add_insecure_port(f"unix:{quote(bytes(socket))}")
    await server.start()
    try:
        yield
    finally:
        await server.stop(None)


def _serving(rpc: MethodDescriptor, handler: Callable[..., Any]) -> Callable[..., Any]:
    kind = GetMessageClass(rpc.input_type)
    wants_call = "call" in inspect.signature(handler).parameters

    async def answer(call: Call) -> None:
        given = call.read_all() if rpc.client_streaming else await call.read()
        result = handler(given, call=call) if wants_call else handler(given)
        if not rpc.server_streaming:
            return await call.write(await result)
        async with aclosing(result):
            async for reply in result:
                await call.write(reply)
        return None

    async def serve(_: object, context: Context) -> None:
        try:
            return await answer(Call(context, kind))
        except CallerGoneError:
            return None
        except Exception as error:
            status = status_of(error, log, method=rpc.name)
        # Abort outside the `except` block. Inside it, the exception that `abort` raises would refer
        # to the first one, and so keep the request in memory.
        with suppress(grpc.aio.InternalError):  # The caller has gone.
            await context.abort(status.code, status.message, status.trailers)
        return None

    return serve
