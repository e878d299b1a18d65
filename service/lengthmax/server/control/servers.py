"""Which methods Python answers, and the two servers that do it."""

import logging
from collections.abc import AsyncIterator, Iterable
from contextlib import asynccontextmanager
from pathlib import Path
from typing import Any

from aiohttp import web
from aiohttp.typedefs import Handler
from grpc_health.v1 import health_pb2
from grpc_reflection.v1alpha import reflection, reflection_pb2

from lengthmax import __version__
from lengthmax.server.control import playground, rpc
from lengthmax.server.control.stats import StatsHandlers
from lengthmax.server.control.training import TrainingHandlers
from lengthmax.server.control.vocabularies import VocabularyHandlers
from lengthmax.server.jobs import JobQueue
from lengthmax.server.listener import Route
from lengthmax.server.metrics import Metrics
from lengthmax.server.ports import Sockets
from lengthmax.server.replica import Replica
from lengthmax.server.store import Store
from lengthmax.tei.v1 import tei_pb2
from lengthmax.v1 import tokenizer_pb2

ADMIN_RPCS = frozenset(
    {
        "Train",
        "UploadCorpus",
        "CancelJob",
        "RetryJob",
        "UploadVocabulary",
        "ActivateVocabulary",
        "DeleteVocabulary",
    }
)

METRICS_PATH = "/metrics"
METRICS_TYPE = "text/plain; version=0.0.4; charset=utf-8"
VERSION_PATH = "/version"

log = logging.getLogger(__name__)


class ReflectionHandlers:
    """The standard reflection service, which also describes what the listener answers."""

    def __init__(self) -> None:
        files = [each.DESCRIPTOR for each in (tokenizer_pb2, tei_pb2, health_pb2, reflection_pb2)]
        names = [service.full_name for file in files for service in file.services_by_name.values()]
        self._servicer: Any = reflection.aio.ReflectionServicer(names)

    def ServerReflectionInfo(self, requests: AsyncIterator[Any]) -> Any:
        return self._servicer.ServerReflectionInfo(requests, None)


_REFLECTION = reflection_pb2.DESCRIPTOR.services_by_name["ServerReflection"]
_TOKENIZER = tokenizer_pb2.DESCRIPTOR.services_by_name["Tokenizer"]
_RPCS = [
    *rpc.answered_by(_TOKENIZER, StatsHandlers, TrainingHandlers, VocabularyHandlers),
    *rpc.answered_by(_REFLECTION, ReflectionHandlers),
]


def routes() -> list[Route]:
    return [
        *(rpc.route(method, needs_admin=method.name in ADMIN_RPCS) for method in _RPCS),
        Route(path=playground.STATE_PATH, label=playground.STATE_LABEL, is_http=True),
        Route(path=playground.PAGE_PATH, is_http=True, is_open=True),
        Route(path=METRICS_PATH, is_http=True, is_open=True),
        Route(path=VERSION_PATH, is_http=True, is_open=True),
    ]


@asynccontextmanager
async def serving(
    sockets: Sockets, replica: Replica, store: Store, queue: JobQueue, metrics: Metrics
) -> AsyncIterator[None]:
    stats = StatsHandlers(replica, store, queue)
    handlers = [
        stats,
        TrainingHandlers(store, queue),
        VocabularyHandlers(store),
        ReflectionHandlers(),
    ]
    async with (
        rpc.serving(sockets.python_grpc, _RPCS, handlers),
        _serving_http(sockets.python_http, metrics, playground.routes(stats)),
    ):
        yield


@asynccontextmanager
async def _serving_http(
    socket: Path, metrics: Metrics, routes: Iterable[web.RouteDef]
) -> AsyncIterator[None]:
    async def scrape(_: web.Request) -> web.Response:
        return web.Response(body=await metrics.scrape(), headers={"Content-Type": METRICS_TYPE})

    async def version(_: web.Request) -> web.Response:
        return web.json_response({"version": __version__})

    app = web.Application(middlewares=[_log_failures])
    app.add_routes([web.get(METRICS_PATH, scrape), web.get(VERSION_PATH, version), *routes])
    runner = web.AppRunner(app, access_log=None, handler_cancellation=True, shutdown_timeout=1)
    await runner.setup()
    try:
        await web.UnixSite(runner, str(socket)).start()
        yield
    finally:
        await runner.cleanup()


@web.middleware
async def _log_failures(request: web.Request, handler: Handler) -> web.StreamResponse:
    """In place of aiohttp's own log, which is off because it quotes callers."""
    try:
        return await handler(request)
    except web.HTTPException:
        raise
    except Exception:
        route = request.match_info.route.resource
        log.exception("route failed", extra={"route": route and route.canonical})
        raise
