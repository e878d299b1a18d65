"""A headless Service is one name with many addresses. Here they are all on loopback."""

import socket
import socketserver
import struct
import sys
import threading
import time

import pytest

from support.scripted import ScriptedServer

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="needs all of 127.0.0.0/8")

A_RECORD = b"\x00\x01\x00\x01"


class Answer(socketserver.BaseRequestHandler):
    """Answers any name's A query with the server's `hosts`, and other queries with nothing."""

    def handle(self):
        query, reply_socket = self.request
        question = query[12 : query.index(b"\0", 12) + 5]
        hosts = self.server.hosts if question.endswith(A_RECORD) else []
        header = query[:2] + struct.pack("!5H", 0x8580, 1, len(hosts), 0, 0)
        record = b"\xc0\x0c" + A_RECORD + struct.pack("!IH", 0, 4)
        records = b"".join(record + socket.inet_aton(host) for host in hosts)
        reply_socket.sendto(header + question + records, self.client_address)


@pytest.fixture
def dns(monkeypatch):
    for proxy in ("grpc_proxy", "https_proxy", "http_proxy"):
        monkeypatch.delenv(proxy, raising=False)
    with socketserver.UDPServer(("127.0.0.1", 0), Answer) as server:
        threading.Thread(target=server.serve_forever, args=[0.05]).start()
        yield server
        server.shutdown()


def call_until(client, condition):
    deadline = time.monotonic() + 60
    while not condition():
        assert time.monotonic() < deadline
        assert client.encode("hi") == list(b"hi")
        time.sleep(0.02)


def test_calls_are_spread_over_a_names_addresses_and_follow_them(connect, dns):
    with ScriptedServer("127.0.0.2") as staying, ScriptedServer("127.0.0.4", staying.port) as new:
        client = connect(f"dns://127.0.0.1:{dns.server_address[1]}/pods.test.:{staying.port}")
        with ScriptedServer("127.0.0.3", staying.port) as leaving:
            dns.hosts = ["127.0.0.2", "127.0.0.3"]
            call_until(client, lambda: staying.requests and leaving.requests)
            for pod in (staying, leaving):
                pod.requests.clear()
            for _ in range(20):
                client.encode("hi")
            assert (len(staying.requests), len(leaving.requests)) == (10, 10)
            dns.hosts = ["127.0.0.2", "127.0.0.4"]
        call_until(client, lambda: new.requests)
