"""The HTTP routes that Python answers: the metrics, and those that it is given."""

import logging
from collections.abc import AsyncIterator, Iterable
from contextlib import asynccontextmanager
from pathlib import Path

from aiohttp import web
from aiohttp.typedefs import Handler

from lengthmax.server.monitoring.metrics import Metrics

METRICS_PATH = "/metrics"
METRICS_TYPE = "text/plain; version=0.0.4; charset=utf-8"

log = logging.getLogger(__name__)


@asynccontextmanager
async def serving(
    socket: Path, metrics: Metrics, routes: Iterable[web.RouteDef]
) -> AsyncIterator[None]:
    async def scrape(_: web.Request) -> web.Response:
        return web.Response(body=await metrics.scrape(), headers={"Content-Type": METRICS_TYPE})

    app = web.Application(middlewares=[_log_failures])
    app.add_routes([web.get(METRICS_PATH, scrape), *routes])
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
