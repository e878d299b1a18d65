"""What the workers of one server share, and the reports by which replicas learn of each other."""

import os
import secrets
import socket
import time
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from lengthmax._common.bundled import vocabulary_file
from lengthmax._engine import Counters
from lengthmax.errors import LengthmaxError
from lengthmax.server import ports
from lengthmax.server.listener import Credentials
from lengthmax.server.settings import Settings
from lengthmax.server.store import Registry, StateFolder
from lengthmax.server.store.state_folder import Record, read_record, write_record

REPORT_SECONDS = 1.0
# A replica whose report is this old was killed. The margin allows for clocks that differ.
STALE_SECONDS = 15.0
FORGET_SECONDS = 3600.0


class Replica:
    """Making it checks all that could stop the workers from starting."""

    def __init__(self, settings: Settings, state_dir: Path, socket_dir: Path) -> None:
        self.settings = settings
        self.socket_dir = socket_dir
        self.credentials = Credentials(settings)
        self.grpc_socket = ports.reserve(settings.host, settings.port, "--port")
        self.http_socket = ports.reserve(settings.host, settings.http_port, "--http-port")
        self.registry = Registry(StateFolder(state_dir), settings)
        self.registry.seed(
            settings.vocab and vocabulary_file(settings.vocab), settings.recover_default
        )
        self.counters = Counters(settings.workers)
        self.reports = ReportFolder(self.registry.folder.replicas, secrets.token_hex(8))
        self._name = f"{socket.gethostname()}:{self.grpc_socket.getsockname()[1]}"
        self.started = time.time()
        self.pid = os.getpid()

    def report(self) -> "ReplicaReport":
        facts = {"name": self._name, "workers": self.settings.workers, "started": self.started}
        totals = self.counters.totals()
        counts = {name: totals[name] for name in totals.keys() & ReplicaReport.__annotations__}
        return ReplicaReport.from_fields(counts | facts)


@dataclass
class ReplicaReport(Record):
    """A replica's traffic. The counts are named as the server's counters are."""

    name: str
    workers: int
    started: float
    requests: int
    errors: int
    encoded_bytes: int
    encoded_tokens: int
    decoded_bytes: int
    decoded_tokens: int
    text_characters: int
    text_tokens: int


class ReportFolder:
    """The folder of reports, as one replica sees it. Every method may block."""

    def __init__(self, folder: Path, own_id: str) -> None:
        self._folder = folder
        self._own = folder / f"{own_id}.json"
        self._published: tuple[ReplicaReport | None, float] = (None, 0.0)
        folder.mkdir(exist_ok=True)
        for path in folder.iterdir():
            with suppress(OSError):
                if _age(path) > FORGET_SECONDS:
                    path.unlink()

    def publish(self, report: ReplicaReport) -> None:
        last, when = self._published
        if report != last or time.monotonic() - when > STALE_SECONDS / 3:
            write_record(self._own, report)
            self._published = (report, time.monotonic())

    def withdraw(self) -> None:
        with suppress(OSError):
            self._own.unlink()

    def others(self) -> list[ReplicaReport]:
        reports = []
        for path in self._folder.glob("*.json"):
            # A report that has just gone, or is a newer release's, must not fail Stats.
            with suppress(OSError, LengthmaxError):
                if path != self._own and _age(path) < STALE_SECONDS:
                    reports.append(read_record(path, ReplicaReport))
        return sorted(reports, key=lambda report: report.name)


def _age(path: Path) -> float:
    return time.time() - path.stat().st_mtime
