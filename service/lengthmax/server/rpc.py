"""Puts plain async functions behind the guard and onto a gRPC server.

A handler is a method named after its RPC. It takes the request, or an async iterator of requests,
and the `Call` too if it has a parameter named `call`. It returns or yields replies, as messages or
as their wire bytes, and reports failure only by raising.
"""

import inspect
from collections.abc import AsyncIterator, Callable, Collection, Sequence
from contextlib import aclosing, suppress
from dataclasses import dataclass
from typing import Any

import grpc
from google.protobuf.descriptor import MethodDescriptor
from google.protobuf.message import DecodeError, Message
from google.protobuf.message_factory import GetMessageClass
from grpc.aio import EOF

from lengthmax.errors import InputError
from lengthmax.server import guard as guarding
from lengthmax.server.counters import MESSAGES
from lengthmax.server.errors import CallerGoneError, OverloadedError, StatusError
from lengthmax.server.guard import SMALL_MESSAGE, Guard, Method
from lengthmax.server.undecoded import TWINS

Context = Any  # grpc.aio.ServicerContext, whose type stubs do not cover raw bytes


class Call(guarding.Call):
    _transport: Context
    _headers_sent = False

    def header(self, name: str) -> str:
        return next(
            (value for key, value in self._transport.invocation_metadata() if key == name), ""
        )

    async def send_header(self, name: str, value: str) -> None:
        """Add a header to the reply: once, before its first message."""
        await self._send_headers(((name, value),))

    async def read(self, kind: type[Message]) -> Message:
        """The only request of a call."""
        data = await self.wait_for_caller(self._transport.read())
        if data is EOF:
            await self._check_caller()
            raise InputError("the call holds no request")
        return self._parse(kind, data)

    async def read_all(self, kind: type[Message]) -> AsyncIterator[Message]:
        while (data := await self.wait_for_caller(self._transport.read())) is not EOF:
            self.method.cells[MESSAGES] += 1
            yield self._parse(kind, data)
            del data  # An idle stream holds no message, here or in its handler.
            self.hold(0)
        await self._check_caller()

    def serialize(self, reply: Message | bytes) -> bytes:
        data = reply if isinstance(reply, bytes) else reply.SerializeToString()
        if self._held or len(data) > SMALL_MESSAGE:
            self.hold(len(data))
        return data

    async def write(self, reply: Message | bytes) -> None:
        data = self.serialize(reply)
        if not self._headers_sent:
            # Apart from the message: if that stalls, gRPC must know not to send them with a status.
            await self._send_headers(())
        try:
            await self.wait_for_caller(self._transport.write(data))
        except grpc.aio.InternalError:
            raise CallerGoneError from None

    def _parse(self, kind: type[Message], data: bytes) -> Message:
        self.hold_request(len(data))
        try:
            return kind.FromString(data)
        except DecodeError:
            raise InputError(
                f"the request is not a valid {kind.DESCRIPTOR.name}; its strings must be UTF-8"
            ) from None

    async def _check_caller(self) -> None:
        """gRPC shows a broken stream as its regular end, and only a write tells them apart."""
        if not self._headers_sent:
            await self._send_headers(())

    async def _send_headers(self, headers: tuple[tuple[str, str], ...]) -> None:
        self._headers_sent = True
        try:
            await self._transport.send_initial_metadata(headers)
        except grpc.aio.InternalError:
            raise CallerGoneError from None


@dataclass(frozen=True)
class Service:
    """A gRPC service, the objects that handle its RPCs, and the RPCs that need the admin token."""

    descriptor: Any  # a ServiceDescriptor, of whichever protobuf implementation is in use
    handlers: Sequence[object]
    label_prefix: str = ""
    admin: Collection[str] = ()

    def add_to(self, server: grpc.aio.Server, guard: Guard) -> None:
        guarded = {rpc.name: self._guarded(rpc, guard) for rpc in self.descriptor.methods}
        name = self.descriptor.full_name
        # Not as registered methods: gRPC's loop would then do work for each of them at every call.
        server.add_generic_rpc_handlers([grpc.method_handlers_generic_handler(name, guarded)])

    def _guarded(self, rpc: MethodDescriptor, guard: Guard) -> "grpc.RpcMethodHandler[Any, Any]":
        (handler,) = (getattr(each, rpc.name) for each in self.handlers if hasattr(each, rpc.name))
        method = guard.method(
            self.label_prefix + rpc.name,
            admin=rpc.name in self.admin,
            stream=rpc.client_streaming or rpc.server_streaming,
            watch=rpc.server_streaming and not rpc.client_streaming,
        )
        # Every RPC is registered as if its requests were a stream, which is the same on the wire.
        # Otherwise gRPC would read the request before the guard could refuse the call.
        serve = _serving(rpc, handler, guard, method)
        if rpc.server_streaming:
            return grpc.stream_stream_rpc_method_handler(serve)
        return grpc.stream_unary_rpc_method_handler(serve)


def _serving(
    rpc: MethodDescriptor, handler: Callable[..., Any], guard: Guard, method: Method
) -> Callable[..., Any]:
    kind = TWINS.get(rpc.input_type.full_name) or GetMessageClass(rpc.input_type)
    many_requests, many_replies = rpc.client_streaming, rpc.server_streaming
    wants_call = "call" in inspect.signature(handler).parameters

    async def serve(_: object, context: Context) -> bytes | None:
        given: Any
        try:
            with Call(guard, method, context) as call:
                call.admit()
                if guard.pause is not None:
                    await guard.pause.hold()
                given = call.read_all(kind) if many_requests else await call.read(kind)
                answer = handler(given, call=call) if wants_call else handler(given)
                if not many_replies:
                    return call.serialize(await answer)
                async with aclosing(answer):
                    async for reply in answer:
                        await call.write(reply)
                        reply = None
                return None
        except StatusError as error:
            status = error.code, str(error), _trailers(error)
        # The exception that `abort` raises keeps this frame alive until a garbage collection.
        given = answer = reply = None
        with suppress(grpc.aio.InternalError):  # The caller has gone.
            await context.abort(*status)
        return None

    return serve


def _trailers(error: StatusError) -> tuple[tuple[str, str], ...]:
    reason = (("lengthmax-limit", error.reason),) if error.reason else ()
    return (*reason, ("lengthmax-retry", "true")) if isinstance(error, OverloadedError) else reason
