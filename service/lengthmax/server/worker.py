"""One worker: it starts its parts, serves until told to stop, and drains."""

import asyncio
import gc
import logging
import os
import signal
from collections.abc import AsyncIterator, Callable, Coroutine
from concurrent.futures import ThreadPoolExecutor
from contextlib import asynccontextmanager

import uvloop

from lengthmax._engine import enter_background
from lengthmax.server import control, ports
from lengthmax.server.background import PeriodicTask
from lengthmax.server.jobs import JobQueue, Runner
from lengthmax.server.listener import Listener
from lengthmax.server.metrics import Metrics
from lengthmax.server.replica import REPORT_SECONDS, Replica
from lengthmax.server.store import Store

log = logging.getLogger(__name__)


def run_worker(replica: Replica, worker: int, on_ready: Callable[[], None] | None = None) -> None:
    """Serve until SIGTERM or SIGINT."""
    uvloop.run(_serve(replica, worker, on_ready))


async def _serve(replica: Replica, worker: int, on_ready: Callable[[], None] | None) -> None:
    settings, loop, stopping = replica.settings, asyncio.get_running_loop(), asyncio.Event()
    for number in (signal.SIGTERM, signal.SIGINT):
        loop.add_signal_handler(number, stopping.set)
    loop.set_default_executor(ThreadPoolExecutor(initializer=enter_background))
    listener = Listener(settings, replica.counters, worker, control.routes())
    store = Store(replica.registry, mirror=listener)
    queue = JobQueue(replica.registry)
    metrics = Metrics(replica, worker, listener, store, queue)
    sockets = ports.Sockets.of(replica.grpc_socket, replica.http_socket, replica.socket_dir, worker)
    async with (
        store,
        Runner(queue),
        _running(_sample_and_report(replica, metrics, stopping, reporting=worker == 0)),
        control.serving(sockets, replica, store, queue, metrics),
        listener.serving(sockets, replica.credentials, store, on_failure=stopping.set),
    ):
        gc.freeze()  # Collections need not walk what start-up made, which shortens their pauses.
        replica.counters.set(worker, "ready", 1)
        if on_ready:
            on_ready()
        await stopping.wait()
        listener.set_unready()
        # A second Ctrl-C ends the process at once.
        loop.remove_signal_handler(signal.SIGINT)
        signal.signal(signal.SIGINT, signal.SIG_DFL)
        log.info("draining")
        await asyncio.sleep(settings.drain_delay)
        await listener.drain(settings.drain_timeout)
        replica.counters.set(worker, "ready", 0)


async def _sample_and_report(
    replica: Replica, metrics: Metrics, stopping: asyncio.Event, *, reporting: bool
) -> None:
    publishing = PeriodicTask(log, "other replicas cannot see this one's traffic")
    while True:
        metrics.sample_gauges()
        if replica.settings.workers > 1 and os.getppid() != replica.pid:
            stopping.set()  # The supervisor was killed; free the ports for the next one.
        if reporting:
            with publishing:
                await asyncio.to_thread(replica.reports.publish, replica.report())
        await asyncio.sleep(REPORT_SECONDS)


@asynccontextmanager
async def _running(work: Coroutine[None, None, None]) -> AsyncIterator[None]:
    task = asyncio.create_task(work)
    try:
        yield
    finally:
        task.cancel()
