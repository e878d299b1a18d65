"""The standard health and reflection services."""

import asyncio
from collections.abc import AsyncIterator, Collection
from contextlib import suppress
from typing import Any

import grpc
from grpc_health.v1.health_pb2 import HealthCheckRequest, HealthCheckResponse
from grpc_reflection.v1alpha import reflection, reflection_pb2

from lengthmax.server.core import Core
from lengthmax.server.rpc import Context, Service

HEALTH = "grpc.health.v1.Health"
# Asked for as a service. An unready server may be waiting for a repair, and must not be killed.
LIVENESS = "liveness"
WATCH_POLL_SECONDS = 1.0


class Health:
    """Stands outside the guard, so that probes need no token and are answered under overload.

    gRPC's own servicer never ends a Watch, and each open one would use up the time for draining.
    """

    def __init__(self, services: Collection[str], core: Core) -> None:
        self._services = {"", HEALTH, LIVENESS, *services}
        self._core = core

    def add_to(self, server: grpc.aio.Server) -> None:
        coding: Any = (HealthCheckRequest.FromString, HealthCheckResponse.SerializeToString)
        check = {"Check": grpc.unary_unary_rpc_method_handler(self.Check, *coding)}
        watch = {"Watch": grpc.unary_stream_rpc_method_handler(self.Watch, *coding)}
        # A registered method has a queue of its own, so a probe never waits behind other calls.
        server.add_registered_method_handlers(HEALTH, check)
        # Older releases of grpcio accept that call and do nothing, so Check is here as well.
        generic = grpc.method_handlers_generic_handler(HEALTH, check | watch)
        server.add_generic_rpc_handlers([generic])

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
        passes = service == LIVENESS or self._core.is_ready
        return HealthCheckResponse(status="SERVING" if passes else "NOT_SERVING")


class _Reflection:
    def __init__(self, services: Collection[str]) -> None:
        self._servicer: Any = reflection.aio.ReflectionServicer(
            [*services, HEALTH, reflection.SERVICE_NAME]
        )

    def ServerReflectionInfo(self, requests: AsyncIterator[Any]) -> Any:
        return self._servicer.ServerReflectionInfo(requests, None)


def reflection_service(services: Collection[str]) -> Service:
    descriptor = reflection_pb2.DESCRIPTOR.services_by_name["ServerReflection"]
    return Service(descriptor, [_Reflection(services)])
