"""What the HTTP port serves besides metrics and probes: vLLM's routes and the playground."""

from aiohttp import web

from lengthmax.server.core import Core
from lengthmax.server.http import playground, vllm


def routes(core: Core) -> list[web.RouteDef]:
    return [*vllm.routes(core), *playground.routes(core)]
