"""Which methods Python answers, and the two servers that do it."""

from collections.abc import AsyncIterator
from contextlib import asynccontextmanager

from lengthmax.server.control import playground, reflection, rpc, web
from lengthmax.server.control.stats import StatsHandlers
from lengthmax.server.control.training import TrainingHandlers
from lengthmax.server.control.vocabularies import VocabularyHandlers
from lengthmax.server.jobs import JobQueue
from lengthmax.server.listener import Route
from lengthmax.server.monitoring.metrics import Metrics
from lengthmax.server.ports import Sockets
from lengthmax.server.replica import Replica
from lengthmax.server.store import Store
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

_TOKENIZER = tokenizer_pb2.DESCRIPTOR.services_by_name["Tokenizer"]
_RPCS = [
    *rpc.answered_by(_TOKENIZER, StatsHandlers, TrainingHandlers, VocabularyHandlers),
    *rpc.answered_by(reflection.SERVICE, reflection.ReflectionHandlers),
]


def routes() -> list[Route]:
    return [
        *(rpc.route(method, needs_admin=method.name in ADMIN_RPCS) for method in _RPCS),
        Route(path=playground.STATE_PATH, label=playground.STATE_LABEL, is_http=True),
        Route(path=playground.PAGE_PATH, is_http=True, is_open=True),
        Route(path=web.METRICS_PATH, is_http=True, is_open=True),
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
        reflection.ReflectionHandlers(),
    ]
    async with (
        rpc.serving(sockets.python_grpc, _RPCS, handlers),
        web.serving(sockets.python_http, metrics, playground.routes(stats)),
    ):
        yield
