"""The HTTP port: probes and metrics, and the guard for the routes that do work."""

import asyncio
import logging
import socket
import ssl
from collections.abc import AsyncIterator, Awaitable, Callable, Iterable
from contextlib import asynccontextmanager
from http import HTTPStatus

from aiohttp import web
from aiohttp.http import HttpProcessingError
from aiohttp.typedefs import Handler
from grpc import StatusCode

from lengthmax.errors import InputError
from lengthmax.server import metrics
from lengthmax.server.core import Core
from lengthmax.server.errors import CallerGoneError, OverloadedError, StatusError, TooLargeError
from lengthmax.server.guard import Call, Guard

METRICS_TYPE = "text/plain; version=0.0.4; charset=utf-8"
_STATUS = {
    StatusCode.INVALID_ARGUMENT: HTTPStatus.BAD_REQUEST,
    StatusCode.CANCELLED: HTTPStatus.BAD_REQUEST,
    StatusCode.UNAUTHENTICATED: HTTPStatus.UNAUTHORIZED,
    StatusCode.PERMISSION_DENIED: HTTPStatus.FORBIDDEN,
    StatusCode.NOT_FOUND: HTTPStatus.NOT_FOUND,
    StatusCode.DEADLINE_EXCEEDED: HTTPStatus.REQUEST_TIMEOUT,
    StatusCode.FAILED_PRECONDITION: HTTPStatus.CONFLICT,
    StatusCode.OUT_OF_RANGE: HTTPStatus.REQUEST_ENTITY_TOO_LARGE,
    StatusCode.RESOURCE_EXHAUSTED: HTTPStatus.TOO_MANY_REQUESTS,
    StatusCode.UNAVAILABLE: HTTPStatus.SERVICE_UNAVAILABLE,
}
_TLS_HANDSHAKE = b"\x16"
_LAST_REPLIES_SECONDS = 1.0

log = logging.getLogger(__name__)


class _HttpCall(Call):
    _transport: web.Request

    def header(self, name: str) -> str:
        return self._transport.headers.get(name, "")

    async def read(self) -> bytes:
        self.hold_request(self._transport.content_length or 0)
        try:
            body = await self.wait_for_caller(self._transport.read())
        except web.HTTPRequestEntityTooLarge:
            limit = self._transport.client_max_size
            raise TooLargeError(f"the request is past the limit of {limit:,} bytes") from None
        except (web.RequestPayloadError, HttpProcessingError):
            raise InputError("the request's body does not match its headers") from None
        except OSError:
            raise CallerGoneError from None
        self.hold_request(len(body))
        return body


def guarded(
    guard: Guard, label: str, handler: Callable[[web.Request, bytes], Awaitable[web.Response]]
) -> Handler:
    """Put `handler(request, body)` behind the guard. It reports failure only by raising."""
    method = guard.method(label)

    async def serve(request: web.Request) -> web.Response:
        try:
            with _HttpCall(guard, method, request) as call:
                if guard.settings.tls_cert and not request.secure:
                    message = "this server uses TLS: connect with https"
                    raise StatusError(StatusCode.PERMISSION_DENIED, message, "auth")
                call.admit()
                response = await handler(request, await call.read())
                call.hold(response.content_length or 0)
                return response
        except StatusError as error:
            return _error_response(error)

    return serve


def _error_response(error: StatusError) -> web.Response:
    status = _STATUS.get(error.code, HTTPStatus.INTERNAL_SERVER_ERROR)
    body = {"error": {"message": str(error), "type": error.code.name, "code": status.value}}
    response = web.json_response(body, status=status)
    if status is HTTPStatus.UNAUTHORIZED:
        response.headers["WWW-Authenticate"] = "Bearer"
    if isinstance(error, OverloadedError):
        response.headers["Retry-After"] = "1"
    return response


@web.middleware
async def _log_failures(request: web.Request, handler: Handler) -> web.StreamResponse:
    """For the routes outside the guard, since aiohttp's own log is off: it quotes callers."""
    try:
        return await handler(request)
    except web.HTTPException:
        raise
    except Exception:
        route = request.match_info.route.resource
        log.exception("route failed", extra={"route": route and route.canonical})
        raise


def _operator_routes(core: Core) -> list[web.RouteDef]:
    """Outside the guard: they need no token or certificate, and answer under overload."""

    async def alive(_: web.Request) -> web.Response:
        return web.Response(text="ok\n")

    async def ready(request: web.Request) -> web.Response:
        if not core.is_ready:
            return web.Response(text="not ready\n", status=HTTPStatus.SERVICE_UNAVAILABLE)
        return await alive(request)

    async def scrape(_: web.Request) -> web.Response:
        body = await metrics.scrape(core)
        return web.Response(body=body, headers={"Content-Type": METRICS_TYPE})

    return [web.get("/healthz", alive), web.get("/readyz", ready), web.get("/metrics", scrape)]


@asynccontextmanager
async def serving_http(core: Core, routes: Iterable[web.RouteDef]) -> AsyncIterator[None]:
    app = web.Application(
        client_max_size=core.settings.max_message_bytes, middlewares=[_log_failures]
    )
    app.add_routes([*_operator_routes(core), *routes])
    runner = web.AppRunner(
        app,
        access_log=None,
        handler_cancellation=True,
        keepalive_timeout=core.settings.idle_timeout,
        shutdown_timeout=_LAST_REPLIES_SECONDS,
    )
    await runner.setup()
    certificates = core.replica.certificates
    door = _Door(runner, certificates.http if certificates else None, core.settings.read_timeout)
    accepting = asyncio.create_task(door.accept(core.replica.http_socket))
    try:
        yield
    finally:
        accepting.cancel()
        await runner.cleanup()


class _Door:
    """Accepts TLS and plain connections on one port, since probes have no client certificate."""

    def __init__(self, runner: web.AppRunner, tls: ssl.SSLContext | None, timeout: float) -> None:
        self._runner = runner
        self._tls = tls
        self._timeout = timeout
        self._loop = asyncio.get_running_loop()
        self._greetings: set[asyncio.Task[None]] = set()

    async def accept(self, listener: socket.socket) -> None:
        while True:
            try:
                connection, _ = await self._loop.sock_accept(listener)
            except OSError:  # Out of file descriptors, or the caller has already gone.
                await asyncio.sleep(0.1)
                continue
            greeting = asyncio.create_task(self._greet(connection))
            self._greetings.add(greeting)
            greeting.add_done_callback(self._greetings.discard)

    async def _greet(self, connection: socket.socket) -> None:
        assert self._runner.server is not None
        try:
            first = await asyncio.wait_for(self._peek(connection), self._timeout)
            tls = self._tls if first == _TLS_HANDSHAKE else None
            await self._loop.connect_accepted_socket(self._runner.server, connection, ssl=tls)
        except (OSError, asyncio.TimeoutError):
            connection.close()

    async def _peek(self, connection: socket.socket) -> bytes:
        readable = asyncio.Event()
        self._loop.add_reader(connection, readable.set)
        try:
            await readable.wait()
        finally:
            self._loop.remove_reader(connection)
        return connection.recv(1, socket.MSG_PEEK)
