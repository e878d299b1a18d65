"""One worker: it builds the handlers, serves both ports until told to stop, and drains."""

import asyncio
import gc
import logging
import os
import signal
import sys
from collections.abc import AsyncIterator, Callable, Coroutine
from contextlib import asynccontextmanager

import grpc
import uvloop

from lengthmax.jobs import Runner
from lengthmax.server import counters, http, ports, tei
from lengthmax.server.core import Core, Replica
from lengthmax.server.decode import DecodeHandlers
from lengthmax.server.encode import EncodeHandlers
from lengthmax.server.grpc_options import grpc_options
from lengthmax.server.health import Health, reflection_service
from lengthmax.server.pause import Pause
from lengthmax.server.replicas import REPORT_SECONDS
from lengthmax.server.rpc import Service
from lengthmax.server.training import TrainingHandlers
from lengthmax.server.vocabularies import VocabularyHandlers
from lengthmax.server.watchdog import Watchdog
from lengthmax.server.web import serving_http
from lengthmax.store.chores import Chore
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
LAST_REPLIES_SECONDS = 2.0

log = logging.getLogger(__name__)


def run_worker(replica: Replica, worker: int, on_ready: Callable[[], None] | None = None) -> None:
    """Serve until SIGTERM or SIGINT."""
    # The longest that the loop waits for the GIL while a thread builds a large reply.
    sys.setswitchinterval(0.001)
    uvloop.run(_serve(replica, worker, on_ready))


async def _serve(replica: Replica, worker: int, on_ready: Callable[[], None] | None) -> None:
    core = Core(replica, worker)
    loop = asyncio.get_running_loop()
    for number in (signal.SIGTERM, signal.SIGINT):
        loop.add_signal_handler(number, core.stopping.set)
    server = _grpc_server(core)
    async with (
        core.store,
        Runner(core.queue),
        _running(Watchdog(core.guard).run()),
        _running(_keep_house(core, reporting=worker == 0)),
        serving_http(core, http.routes(core)),
    ):
        await server.start()
        gc.freeze()  # Collections need not walk what start-up made, which shortens their pauses.
        core.row[counters.READY] = 1
        if on_ready:
            on_ready()
        await core.stopping.wait()
        await _drain(core, server)


def _grpc_server(core: Core) -> grpc.aio.Server:
    handlers = [
        EncodeHandlers(core.codec),
        DecodeHandlers(core.codec),
        TrainingHandlers(core.store, core.queue),
        VocabularyHandlers(core.store),
        core,
    ]
    tokenizer = tokenizer_pb2.DESCRIPTOR.services_by_name["Tokenizer"]
    services = [Service(tokenizer, handlers, admin=ADMIN_RPCS), tei.service(core)]
    names = [service.descriptor.full_name for service in services]

    server = grpc.aio.server(options=grpc_options(core.settings))
    for service in (*services, reflection_service(names)):
        service.add_to(server, core.guard)
    Health(names, core).add_to(server)
    address = ports.address_of(core.replica.grpc_socket)
    if certificates := core.replica.certificates:
        server.add_secure_port(address, certificates.grpc())
    else:
        server.add_insecure_port(address)
    return server


async def _drain(core: Core, server: grpc.aio.Server) -> None:
    # A second Ctrl-C ends the process at once.
    asyncio.get_running_loop().remove_signal_handler(signal.SIGINT)
    signal.signal(signal.SIGINT, signal.SIG_DFL)
    log.info("draining")
    settings = core.settings
    await asyncio.sleep(settings.drain_delay)
    pause = core.guard.pause = Pause()
    await pause.until_quiet()
    # Stopping closes the port and asks callers to reconnect elsewhere; open calls go on.
    await asyncio.gather(
        server.stop(settings.drain_timeout + LAST_REPLIES_SECONDS),
        pause.end(),
        core.guard.drain(settings.drain_timeout),
    )
    core.row[counters.READY] = 0


async def _keep_house(core: Core, *, reporting: bool) -> None:
    replica = core.replica
    publishing = Chore(log, "other replicas cannot see this one's traffic")
    while True:
        core.sample_gauges()
        if core.settings.workers > 1 and os.getppid() != replica.pid:
            core.stopping.set()  # The supervisor was killed; free the ports for the next one.
        if reporting:
            with publishing:
                await asyncio.to_thread(replica.roster.publish, replica.report())
        await asyncio.sleep(REPORT_SECONDS)


@asynccontextmanager
async def _running(work: Coroutine[None, None, None]) -> AsyncIterator[None]:
    task = asyncio.create_task(work)
    try:
        yield
    finally:
        task.cancel()
