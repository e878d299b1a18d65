"""What the workers of one server share."""

import os
import secrets
import socket
import time
from pathlib import Path

from lengthmax._common.bundled import vocabulary_file
from lengthmax._engine import Counters
from lengthmax.server import ports
from lengthmax.server.listener import Credentials
from lengthmax.server.monitoring.replicas import ReplicaReport, Roster
from lengthmax.server.settings import Settings
from lengthmax.server.store import Shelf, StateFolder, StoreLimits


class Replica:
    """Making it checks all that could stop the workers from starting."""

    def __init__(self, settings: Settings, state_dir: Path, socket_dir: Path) -> None:
        self.settings = settings
        self.socket_dir = socket_dir
        self.credentials = Credentials(settings)
        self.grpc_socket = ports.reserve(settings.host, settings.port, "--port")
        self.http_socket = ports.reserve(settings.host, settings.http_port, "--http-port")
        self.shelf = Shelf(StateFolder(state_dir), settings.part(StoreLimits))
        self.shelf.seed(
            settings.vocab and vocabulary_file(settings.vocab), settings.recover_default
        )
        self.counters = Counters(settings.workers)
        self.roster = Roster(self.shelf.folder.path / "replicas", secrets.token_hex(8))
        self._name = f"{socket.gethostname()}:{self.grpc_socket.getsockname()[1]}"
        self.started = time.time()
        self.pid = os.getpid()

    def report(self) -> ReplicaReport:
        return ReplicaReport.of(
            self._name, self.settings.workers, self.started, self.counters.totals()
        )
