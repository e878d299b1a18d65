"""An HTTP load generator that does next to nothing while the clock runs."""

import re
import socket
import sys
import time
from contextlib import ExitStack
from dataclasses import dataclass

# Enough that the server always has a request waiting.
CONNECTIONS = 4
TIMEOUT_SECONDS = 60
_HEAD = re.compile(rb"HTTP/1.1 (\d+) .*?content-length: (\d+).*?\r\n\r\n", re.I | re.S)


@dataclass(frozen=True)
class Posted:
    replies: list[bytes]
    seconds: float
    cpu_seconds: float
    """The generator's own. If it is close to `seconds`, the server was not the limit."""


def post_all(address: str, path: str, bodies: list[bytes]) -> Posted:
    """Post each JSON body once, with a request in flight on each of a few connections."""
    head = f"POST {path} HTTP/1.1\r\nhost: {address}\r\ncontent-type: application/json\r\n".encode()
    requests = [b"%bcontent-length: %d\r\n\r\n%b" % (head, len(body), body) for body in bodies]
    host, port = address.split(":")
    with ExitStack() as stack:
        connections = [
            stack.enter_context(socket.create_connection((host, int(port)), TIMEOUT_SECONDS))
            for _ in range(CONNECTIONS)
        ]
        for connection in connections:
            connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        replies = []
        start, cpu_start = time.perf_counter(), time.thread_time()
        for index in range(len(requests) + CONNECTIONS):
            connection = connections[index % CONNECTIONS]
            if index >= CONNECTIONS:
                replies.append(_read_reply(connection))
            if index < len(requests):
                connection.sendall(requests[index])
        return Posted(replies, time.perf_counter() - start, time.thread_time() - cpu_start)


def _read_reply(connection: socket.socket) -> bytes:
    received = _receive(connection, 4096)
    while not (head := _HEAD.match(received)):
        received += _receive(connection, 4096)
    parts = [received[head.end() :]]
    missing = int(head[2]) - len(parts[0])
    while missing:
        parts.append(_receive(connection, missing))
        missing -= len(parts[-1])
    if head[1] != b"200":
        sys.exit(f"A request was refused: {b''.join(parts).decode()}")
    return b"".join(parts)


def _receive(connection: socket.socket, most: int) -> bytes:
    return connection.recv(most) or sys.exit("The server closed a connection.")
