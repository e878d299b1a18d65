"""Starting servers on loopback for the serving benchmark and the soak, and swapping under them."""

import itertools
import json
import os
import secrets
import subprocess
import sys
import tempfile
import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from pathlib import Path

import psutil

import lengthmax
from lengthmax import Tokenizer
from lengthmax.client import AdminClient, Connection, UnavailableError
from lengthmax.v1.training_pb2 import TrainRequest

PACKAGE = Path(lengthmax.__file__).parents[1]
ENGINE = Path(__file__).parents[1] / "engine"


@dataclass(frozen=True)
class Server:
    connection: Connection
    process: psutil.Process
    http_address: str = ""

    @property
    def address(self) -> str:
        return self.connection.address

    def cpu_seconds(self) -> float:
        times = self.process.cpu_times()
        return times.user + times.system


@contextmanager
def _process(*command: object, package: Path, **options: object) -> Iterator[subprocess.Popen[str]]:
    variables = {name: value for name, value in os.environ.items() if "LENGTHMAX_" not in name}
    variables["PYTHONPATH"] = str(package)
    arguments = list(map(str, command))
    folder = Path(__file__).parent
    with subprocess.Popen(arguments, env=variables, cwd=folder, text=True, **options) as process:
        try:
            yield process
        finally:
            process.terminate()


@contextmanager
def ours(*flags: object, checkout: Path | None = None) -> Iterator[Server]:
    """`lengthmax serve` with its defaults: metrics on, the bundled vocabulary."""
    package = checkout.resolve() / "service" if checkout else PACKAGE
    serve = [sys.executable, "-m", "lengthmax", "serve", "--port", 0, "--http-port", 0, *flags]
    with _process(*serve, package=package, stderr=subprocess.PIPE) as process:
        lines = []
        for line in process.stderr:
            lines.append(line)
            if '"listening"' in line:
                break
        else:
            sys.exit("".join(lines))
        threading.Thread(target=_show_trouble, args=[os.dup(process.stderr.fileno())]).start()
        ports = json.loads(line)
        yield Server(Connection(ports["grpc"]), psutil.Process(process.pid), ports["http"])


def _show_trouble(log: int) -> None:
    with os.fdopen(log) as lines:
        sys.stderr.writelines(line for line in lines if '"info"' not in line.lower())


@contextmanager
def secured() -> Iterator[Server]:
    """Ours, with TLS and a token."""
    with tempfile.TemporaryDirectory() as folder:
        cert, key, token = Path(folder, "cert.pem"), Path(folder, "key.pem"), secrets.token_hex(32)
        issue = ["openssl", "req", "-x509", "-nodes", "-subj", "/CN=bench", "-out", cert]
        issue += ["-keyout", key, "-addext", "subjectAltName=IP:127.0.0.1"]
        subprocess.run(issue, check=True, capture_output=True)
        with ours("--tls-cert", cert, "--tls-key", key, "--token", token) as server:
            yield replace(server, connection=Connection(server.address, token=token, ca_cert=cert))


@contextmanager
def baseline(*command: object) -> Iterator[Server]:
    """A server that prints its port."""
    with _process(*command, package=PACKAGE, stdout=subprocess.PIPE) as process:
        address = f"127.0.0.1:{int(process.stdout.readline())}"
        yield Server(Connection(address), psutil.Process(process.pid))


def build_empty_rust() -> Path:
    """The program of a server with our transport and an empty handler."""
    build = ["cargo", "build", "--quiet", "--release", "--locked", "--example", "empty"]
    subprocess.run([*build, "--package", "lengthmax-transport"], cwd=ENGINE, check=True)
    return ENGINE / "target/release/examples/empty"


def new_vocabularies() -> Iterator[bytes]:
    """Full-sized vocabulary files that no server has seen, each with ids of its own."""
    tokens = Tokenizer.default().learned_tokens()
    for shift in itertools.count(1):
        yield Tokenizer.from_tokens(tokens[shift:] + tokens[:shift]).to_bytes()


@contextmanager
def every(seconds: float, action: Callable[[], object]) -> Iterator[None]:
    """Repeat `action` on another thread until the block ends."""
    stop = threading.Event()

    def repeat() -> None:
        while not stop.wait(seconds):
            action()

    with ThreadPoolExecutor(1) as pool:
        repeating = pool.submit(repeat)
        try:
            yield
        finally:
            stop.set()
        repeating.result()


@contextmanager
def swapping(server: Server, files: Iterable[bytes], seconds: float) -> Iterator[None]:
    """Upload the next of `files` as `default`, every so many seconds."""
    files = iter(files)

    def swap() -> None:
        if file := next(files, None):
            with suppress(UnavailableError):  # The soak kills workers.
                admin.upload(file, "default")

    with AdminClient(server.address) as admin, every(seconds, swap):
        yield


@contextmanager
def training(server: Server, texts: list[str], vocab_size: int) -> Iterator[None]:
    """Keep a job running whose every snapshot is swapped in as `default`."""
    request = TrainRequest(texts=texts, vocab_size=vocab_size, snapshot_seconds=0)
    with AdminClient(server.address) as admin:
        job_id = admin.train(request)
        next(job for job in admin.watch(job_id) if job.snapshot_ids or job.HasField("end_time"))
        yield
        if not admin.job(job_id).HasField("end_time"):
            admin.cancel(job_id)
        if error := admin.wait(job_id).error:
            sys.exit(f"Training failed: {error}")
