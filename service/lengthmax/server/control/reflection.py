"""The standard reflection service, which also describes what the listener answers."""

from collections.abc import AsyncIterator
from typing import Any

from grpc_health.v1 import health_pb2
from grpc_reflection.v1alpha import reflection, reflection_pb2

from lengthmax.tei.v1 import tei_pb2
from lengthmax.v1 import tokenizer_pb2

SERVICE = reflection_pb2.DESCRIPTOR.services_by_name["ServerReflection"]


class ReflectionHandlers:
    def __init__(self) -> None:
        files = [each.DESCRIPTOR for each in (tokenizer_pb2, tei_pb2, health_pb2, reflection_pb2)]
        names = [service.full_name for file in files for service in file.services_by_name.values()]
        self._servicer: Any = reflection.aio.ReflectionServicer(names)

    def ServerReflectionInfo(self, requests: AsyncIterator[Any]) -> Any:
        return self._servicer.ServerReflectionInfo(requests, None)
