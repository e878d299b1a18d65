"""A real `lengthmax serve` process on free loopback ports."""

import atexit
import json
import os
import signal
import ssl
import subprocess
import threading
import time
import urllib.error
import urllib.request
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import cache
from pathlib import Path

import grpc
import psutil
from prometheus_client.parser import text_string_to_metric_families

from lengthmax.server.settings import Settings
from lengthmax.v1.tokenizer_pb2_grpc import TokenizerStub
from support.cli import LENGTHMAX

PATIENCE = 120
CHANNEL_OPTIONS = [
    ("grpc.enable_http_proxy", 0),
    ("grpc.max_receive_message_length", -1),
    ("grpc.use_local_subchannel_pool", 1),
    ("grpc.initial_reconnect_backoff_ms", 100),
    ("grpc.max_reconnect_backoff_ms", 500),
]


def wait_until(condition, what="the condition", seconds=PATIENCE):
    """Poll until `condition()` is true, and return its value."""
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, f"gave up waiting for {what}"
        time.sleep(0.05)
    return value


def side_by_side(check, *cases):
    """Run `check(case)` for all cases at once, where each is mostly a wait for a timer."""
    with ThreadPoolExecutor(len(cases)) as pool:
        list(pool.map(check, cases))


class Server:
    """Starts at once, so that several can start side by side before `wait_until_ready`."""

    def __init__(self, *arguments, env=None):
        inherited = {key: value for key, value in os.environ.items() if not _is_flag(key)}
        free_ports = {"LENGTHMAX_PORT": "0", "LENGTHMAX_HTTP_PORT": "0"}
        self.process = subprocess.Popen(
            [*LENGTHMAX, "serve", *map(str, arguments)],
            env={**inherited, **free_ports, **(env or {})},
            stdin=subprocess.DEVNULL,
            stderr=subprocess.PIPE,
            text=True,
            start_new_session=True,
        )
        self.lines = []
        self._channels = []
        self._reader = threading.Thread(target=self._read, daemon=True)
        self._reader.start()

    def wait_until_ready(self):
        wait_until(lambda: self.logged("listening") or not self._reader.is_alive(), "the server")
        assert self.logged("listening"), "".join(self.lines)
        (line,) = self.logged("listening")
        self.port, self.http_port = (int(line[key].rpartition(":")[2]) for key in ("grpc", "http"))
        self.address = f"127.0.0.1:{self.port}"
        self.http_url = f"http://127.0.0.1:{self.http_port}"
        self.channel = self.connect()
        self.stub = TokenizerStub(self.channel)
        return self

    def connect(self, credentials=None, options=()):
        """A channel with a connection of its own, closed with the server."""
        options = [*CHANNEL_OPTIONS, *options]
        self._channels.append(
            grpc.secure_channel(self.address, credentials, options)
            if credentials
            else grpc.insecure_channel(self.address, options)
        )
        return self._channels[-1]

    @property
    def logs(self):
        return [json.loads(line) for line in list(self.lines) if line.startswith("{")]

    @property
    def errors(self):
        return [line for line in self.logs if line["level"] == "error"]

    def logged(self, message):
        return [line for line in self.logs if line["message"] == message]

    def http(self, path, body=None, headers=None, tls=None):
        """The status and text of a GET, or of a POST if there is a body. `tls` is an SSLContext."""
        url = (self.http_url.replace("http", "https") if tls else self.http_url) + path
        https = urllib.request.HTTPSHandler(context=tls or ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT))
        opener = urllib.request.build_opener(urllib.request.ProxyHandler({}), https)
        try:
            response = opener.open(urllib.request.Request(url, body, headers or {}), None, PATIENCE)
        except urllib.error.HTTPError as error:
            response = error
        with response:
            return response.status, response.read().decode()

    def metric(self, name, /, **labels):
        """The sum of the samples that have this name and these labels."""
        return sum(
            sample.value
            for family in text_string_to_metric_families(self.http("/metrics")[1])
            for sample in family.samples
            if sample.name == name and labels.items() <= sample.labels.items()
        )

    def worker_pids(self):
        """The latest process of each worker."""
        started = {line["worker"]: line["worker_pid"] for line in self.logged("worker started")}
        return list(started.values()) or [self.process.pid]

    def stop(self):
        """Send SIGTERM, and return the exit status once the server has drained."""
        self.process.terminate()
        return self.wait()

    def wait(self):
        status = self.process.wait(PATIENCE)
        self._reader.join(PATIENCE)
        return status

    def kill(self):
        """`kill -9` the server and its workers."""
        if self.process.poll() is None:
            os.killpg(self.process.pid, signal.SIGKILL)
        self.wait()

    def close(self):
        for channel in self._channels:
            channel.close()
        try:
            self.stop()
        finally:
            self.kill()

    def _read(self):
        with self.process.stderr as stream:
            for line in stream:
                self.lines.append(line)


class Growth:
    """How far a server's memory has ever been above where it was when this was made. Linux only."""

    def __init__(self, server):
        self._process = Path(f"/proc/{server.process.pid}")
        (self._process / "clear_refs").write_text("5")
        self._at_rest = psutil.Process(server.process.pid).memory_info().rss

    def peak(self):
        status = (self._process / "status").read_text()
        return int(status.split("VmHWM:")[1].split()[0]) * 1024 - self._at_rest


def _is_flag(variable):
    return (
        variable.startswith("LENGTHMAX_") and variable[10:].lower() in Settings.__dataclass_fields__
    )


@contextmanager
def running_server(*arguments, env=None):
    server = Server(*arguments, env=env)
    try:
        yield server.wait_until_ready()
    finally:
        server.close()
        print("".join(server.lines[-50:]))  # pytest shows it if the test fails


@cache
def shared_server():
    """One server with default settings for all the tests of a process. Change nothing in it."""
    server = Server()
    atexit.register(server.close)
    return server.wait_until_ready()
