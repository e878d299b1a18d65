"""What a worker is given, and what it builds from that for its handlers."""

import asyncio
import os
import secrets
import socket
import time
from importlib.metadata import version
from pathlib import Path

from lengthmax.bundled import vocabulary_file
from lengthmax.jobs import JobQueue, JobSettings
from lengthmax.server import counters, ports
from lengthmax.server.codec import Codec
from lengthmax.server.counters import Counters
from lengthmax.server.guard import Call, Guard
from lengthmax.server.replicas import Report, Roster, traffic_message
from lengthmax.server.security import Access, Certificates
from lengthmax.server.settings import Settings
from lengthmax.server.training import job_messages
from lengthmax.server.vocabularies import vocabulary_messages
from lengthmax.server.watchdog import resident_bytes
from lengthmax.store import DEFAULT_NAME, Shelf, StateFolder, Store, StoreLimits
from lengthmax.v1.tokenizer_pb2 import StatsRequest, StatsResponse

VERSION = version("lengthmax")


class Replica:
    """What the workers of one server share. Making it checks all that could stop them starting."""

    def __init__(self, settings: Settings, state_dir: Path) -> None:
        self.settings = settings
        self.certificates = Certificates.of(settings)
        self.grpc_socket = ports.reserve(settings.host, settings.port)
        self.http_socket = ports.listen(settings.host, settings.http_port)
        self.access = Access(settings, loopback=ports.is_loopback(self.grpc_socket))
        self.shelf = Shelf(StateFolder(state_dir), settings.part(StoreLimits))
        self.shelf.seed(
            settings.vocab and vocabulary_file(settings.vocab), settings.recover_default
        )
        self.counters = Counters(settings.workers)
        self.roster = Roster(self.shelf.folder.path / "replicas", secrets.token_hex(8))
        self._name = f"{socket.gethostname()}:{self.grpc_socket.getsockname()[1]}"
        self.started = time.time()
        self.pid = os.getpid()

    def report(self) -> Report:
        return Report.of(self._name, self.settings.workers, self.started, self.counters.totals())


class Core:
    """One worker's means of answering calls, whichever protocol they come by."""

    def __init__(self, replica: Replica, worker: int) -> None:
        self.replica = replica
        self.settings = replica.settings
        self.row = replica.counters.row(worker)
        self.store = Store(replica.shelf)
        self.queue = JobQueue(replica.shelf, self.settings.part(JobSettings))
        self.guard = Guard(self.settings, replica.access, self.row)
        self.codec = Codec(self.settings, self.store, self.row)
        self.stopping = asyncio.Event()
        self._cpu_counted = 0

    @property
    def is_ready(self) -> bool:
        """A replica that cannot load `default` is unready, so that a rollout stalls at it."""
        return not self.stopping.is_set() and self.store.cached("") is not None

    def sample_gauges(self) -> None:
        """Publish what only this worker can see, for whichever worker is scraped."""
        self.row[counters.LOADED] = len(self.store.loaded_ids)
        self.row[counters.RESIDENT_BYTES] = resident_bytes()
        cpu = time.process_time_ns() // 1000
        self.row[counters.CPU_MICROSECONDS] += cpu - self._cpu_counted
        self._cpu_counted = cpu

    async def stats(self, *, for_admin: bool) -> StatsResponse:
        await self.store.refresh()
        jobs = await asyncio.to_thread(job_messages, self.queue, for_admin=for_admin)
        others = await asyncio.to_thread(self.replica.roster.others)
        reports = [self.replica.report(), *others]
        replicas = [report.message() for report in reports]
        return StatsResponse(
            traffic=traffic_message(reports),
            uptime_seconds=replicas[0].uptime_seconds,
            default_vocabulary_id=self.store.serving[DEFAULT_NAME],
            replicas=replicas,
            vocabularies=vocabulary_messages(self.store.catalog),
            jobs=jobs,
            version=VERSION,
        )

    async def Stats(self, request: StatsRequest, call: Call) -> StatsResponse:
        return await self.stats(for_admin=call.is_admin)
