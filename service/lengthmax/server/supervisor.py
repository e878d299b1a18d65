"""Starts the server: one worker in this process, or several in children that are kept alive."""

import logging
import multiprocessing
import signal
import sys
import tempfile
import time
from contextlib import ExitStack
from multiprocessing.connection import wait
from multiprocessing.process import BaseProcess
from pathlib import Path

from lengthmax import __version__
from lengthmax.errors import LengthmaxError
from lengthmax.server import logs, ports
from lengthmax.server.replica import Replica
from lengthmax.server.settings import Settings
from lengthmax.server.worker import run_worker

POLL_SECONDS = 0.1
# A worker that keeps dying is started at most this often.
RESTART_SECONDS = 1.0
# How long past its own deadline for draining a worker may take to exit.
EXIT_SECONDS = 10.0
_STOP_SIGNALS = (signal.SIGTERM, signal.SIGINT)

log = logging.getLogger(__name__)


def serve(settings: Settings) -> None:
    """Serve until SIGTERM or SIGINT, then drain."""
    logs.configure(settings)
    with ExitStack() as cleanup:
        state_dir = settings.state_dir or Path(
            cleanup.enter_context(
                tempfile.TemporaryDirectory(prefix="lengthmax-", ignore_cleanup_errors=True)
            )
        )
        socket_dir = Path(cleanup.enter_context(ports.socket_folder(state_dir)))
        replica = Replica(settings, state_dir, socket_dir)
        cleanup.callback(replica.reports.withdraw)
        if settings.workers == 1:
            run_worker(replica, 0, on_ready=lambda: _announce(replica))
        else:
            Supervisor(replica).run()
    log.info("stopped")


def _announce(replica: Replica) -> None:
    settings = replica.settings
    if settings.state_dir is None:
        log.warning("no --state-dir: trained and uploaded vocabularies will be lost at exit")
    is_open = not (replica.credentials.tokens or settings.tls_client_ca)
    if is_open and not ports.is_loopback(replica.grpc_socket):
        log.warning("anyone who can reach this server may use it: see --token-file")
    log.info(
        "listening",
        extra={
            "grpc": ports.address_of(replica.grpc_socket),
            "http": ports.address_of(replica.http_socket),
            "tls": replica.credentials.tls is not None,
            "workers": settings.workers,
            "version": __version__,
        },
    )


class Supervisor:
    """Forks the workers, which is safe because this process never starts gRPC or a listener."""

    def __init__(self, replica: Replica) -> None:
        self._replica = replica
        self._workers: dict[int, BaseProcess] = {}
        self._next_start = [0.0] * replica.settings.workers
        self._announced = False
        self._stopping = False

    def run(self) -> None:
        for number in _STOP_SIGNALS:
            signal.signal(number, self._request_stop)
        try:
            while not self._stopping:
                self._reap_dead()
                self._start_missing()
                ready = self._replica.counters.totals()["ready"]
                if not self._announced and ready == self._replica.settings.workers:
                    self._announced = True
                    _announce(self._replica)
                wait([process.sentinel for process in self._workers.values()], POLL_SECONDS)
        finally:
            self._stop_all()

    def _request_stop(self, *_: object) -> None:
        self._stopping = True

    def _start_missing(self) -> None:
        for worker, not_before in enumerate(self._next_start):
            if worker not in self._workers and time.monotonic() >= not_before:
                self._next_start[worker] = time.monotonic() + RESTART_SECONDS
                process = multiprocessing.get_context("fork").Process(
                    target=self._work, args=[worker]
                )
                process.start()
                self._workers[worker] = process
                log.info("worker started", extra={"worker": worker, "worker_pid": process.pid})

    def _work(self, worker: int) -> None:
        for number in _STOP_SIGNALS:
            signal.signal(number, signal.SIG_DFL)
        try:
            if not self._stopping:
                run_worker(self._replica, worker)
        except Exception:
            log.exception("worker failed")
            sys.exit(1)

    def _reap_dead(self) -> None:
        for worker, process in list(self._workers.items()):
            if process.is_alive() or self._stopping:
                continue
            log.error("worker died", extra={"worker": worker, "exit_code": process.exitcode})
            del self._workers[worker]
            process.close()
            if not self._announced:
                raise LengthmaxError("a worker could not start; the log above has the cause")
            self._replica.counters.clear_gauges(worker)
            self._replica.counters.add(worker, "restarts", 1)

    def _stop_all(self) -> None:
        settings = self._replica.settings
        deadline = time.monotonic() + settings.drain_delay + settings.drain_timeout + EXIT_SECONDS
        for process in self._workers.values():
            process.terminate()
        for process in self._workers.values():
            process.join(max(0.0, deadline - time.monotonic()))
            process.kill()
            process.join()
