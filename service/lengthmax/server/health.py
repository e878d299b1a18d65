"""The standard health and reflection services."""

import asyncio
from collections.abc import AsyncIterator, Collection
from contextlib import suppress
from typing import Any

import grpc
from grpc_health.v1 import health_pb2_grpc
from grpc_health.v1.health_pb2 import HealthCheckRequest, HealthCheckResponse
from grpc_reflection.v1alpha import reflection, reflection_pb2

from lengthmax.server.core import Core
from lengthmax.server.rpc import Context, Service

HEALTH = "grpc.health.v1.Health"
WATCH_POLL_SECONDS = 1.0


class Health(health_pb2_grpc.HealthServicer):
    """Stands outside the guard, so that probes need no token and are answered under overload.

    gRPC's own servicer never ends a Watch, and each open one would use up the time for draining.
    """

    def __init__(self, services: Collection[str], core: Core) -> None:
        self._services = {"", HEALTH, *services}
        self._core = core

    async def Check(self, request: HealthCheckRequest, context: Context) -> HealthCheckResponse:
        if request.service not in self._services:
            await context.abort(grpc.StatusCode.NOT_FOUND, "no such service")
        return self._status(request.service)

    async def Watch(
        self, request: HealthCheckRequest, context: Context
    ) -> AsyncIterator[HealthCheckResponse]:
        sent = None
        while True:
            stopping, status = self._core.stopping.is_set(), self._status(request.service)
            if status != sent:
                yield (sent := status)
            if stopping:
                return
            with suppress(asyncio.TimeoutError):
                await asyncio.wait_for(self._core.stopping.wait(), WATCH_POLL_SECONDS)

    def _status(self, service: str) -> HealthCheckResponse:
        if service not in self._services:
            return HealthCheckResponse(status="SERVICE_UNKNOWN")
        return HealthCheckResponse(status="SERVING" if self._core.is_ready else "NOT_SERVING")


class _Reflection:
    def __init__(self, services: Collection[str]) -> None:
        self._servicer: Any = reflection.aio.ReflectionServicer(  # type: ignore[attr-defined]
            [*services, HEALTH, reflection.SERVICE_NAME]
        )

    def ServerReflectionInfo(self, requests: AsyncIterator[Any]) -> Any:
        return self._servicer.ServerReflectionInfo(requests, None)


def reflection_service(services: Collection[str]) -> Service:
    descriptor = reflection_pb2.DESCRIPTOR.services_by_name["ServerReflection"]
    return Service(descriptor, [_Reflection(services)])
