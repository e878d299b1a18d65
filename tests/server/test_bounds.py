"""Whatever callers leave open or unread, the worker holds a bounded amount for them."""

import json
import socket
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing, suppress
from http.client import HTTPConnection

import pytest
from grpc_health.v1.health_pb2 import HealthCheckRequest, HealthCheckResponse
from grpc_health.v1.health_pb2_grpc import HealthStub

from lengthmax.v1 import tokenizer_pb2 as pb
from support.calls import ENCODE, Feed, SlowEncode, refusal
from support.http2 import RawConnection, prefixed
from support.server import PATIENCE, Growth, running_server, wait_until

MB = 1_000_000
EACH_CALL = 400_000
HELLO = pb.EncodeRequest(text="hello")

reads_proc = pytest.mark.skipif(sys.platform != "linux", reason="reads the peak memory from /proc")


@pytest.fixture(scope="module")
def server(small_file):
    limits = ("--max-message-bytes", "4MB", "--max-bytes-in-flight", "16MB")
    with running_server("--vocab", small_file, *limits) as server:
        yield server


def wait_until_closed(connection):
    with suppress(ConnectionResetError):
        while connection.recv(4096):
            pass


def stalled_upload(raw):
    raw.send(raw.open(ENCODE), prefixed(b"x" * (2 * MB), claiming=2 * MB + 1))


def oversized_upload(raw):
    raw.send(raw.open(ENCODE), prefixed(b"x" * (2 * MB), claiming=5 * MB))


def unread_reply(raw):
    request = pb.EncodeRequest(text="x" * 150_000, options={"offsets": "OFFSET_UNIT_BYTES"})
    raw.send(raw.open(ENCODE), prefixed(request.SerializeToString()), end=True)


def unread_stream(raw):
    """Every message is small, and so would count for nothing alone."""
    request = prefixed(pb.EncodeRequest(text="x" * 10_000).SerializeToString())
    raw.send(raw.open(f"{ENCODE}Stream"), request * 25)


@reads_proc
@pytest.mark.parametrize(
    "misbehave", [stalled_upload, oversized_upload, unread_reply, unread_stream]
)
def test_callers_that_stall_are_held_to_the_bytes_in_flight(server, misbehave):
    growth, refused = Growth(server), server.metric("lengthmax_refusals_total")
    with ExitStack() as stack:
        for _ in range(15):
            raw = stack.enter_context(RawConnection(server.port))
            for _ in range(10):
                misbehave(raw)
        assert server.stub.Encode(HELLO, timeout=PATIENCE).ids
        wait_until(lambda: server.metric("lengthmax_refusals_total") > refused + 50, "refusals")
        assert server.metric("lengthmax_bytes_in_flight") <= 16 * MB
        # As in docs/reference/server.md, but for the two threads, which have little to do here.
        assert growth.peak() < 2 * 16 * MB + 150 * EACH_CALL
    for gauge in ("calls_in_flight", "streams_open", "bytes_in_flight"):
        wait_until(lambda: server.metric(f"lengthmax_{gauge}") == 0, gauge)  # noqa: B023


def test_a_message_that_is_announced_and_never_sent_keeps_out_no_other(server):
    with RawConnection(server.port) as raw:
        for _ in range(8):
            raw.send(raw.open(ENCODE), prefixed(b"", claiming=4 * MB))
        wait_until(lambda: server.metric("lengthmax_calls_in_flight") == 8)
        assert server.stub.Encode(pb.EncodeRequest(text="x" * 3 * MB)).ids


def test_busy_streams_are_slowed_down_and_not_refused(small_file):
    request, count = pb.EncodeRequest(text="x" * 30_000, options={"count_only": True}), 100
    flags = ("--vocab", small_file, "--max-bytes-in-flight", "1MB")
    with running_server(*flags) as server, ThreadPoolExecutor(16) as callers:
        streams = [server.stub.EncodeStream(iter([request] * count)) for _ in range(16)]
        assert [len(replies) for replies in callers.map(list, streams)] == [count] * 16


@pytest.mark.skipif(sys.platform != "linux", reason="asks the kernel what it has yet to send")
@pytest.mark.parametrize("reads", [True, False])
def test_an_unread_http_reply_is_safe_from_eviction_until_the_idle_timeout(small_file, reads):
    flags = ("--max-connections", 3, "--idle-timeout", PATIENCE if reads else 1)
    body = json.dumps({"prompt": "x" * 3 * MB})
    with running_server("--vocab", small_file, *flags) as server, ExitStack() as stack:
        slow = stack.enter_context(closing(HTTPConnection("127.0.0.1", server.http_port, PATIENCE)))
        slow.request("POST", "/tokenize", body)
        response = slow.getresponse()
        address = ("127.0.0.1", server.port)
        idle = [stack.enter_context(socket.create_connection(address, PATIENCE)) for _ in range(10)]
        # Until all ten are accepted, they could evict the connection that asks for the metrics.
        wait_until_closed(idle[7])
        wait_until(lambda: server.metric("lengthmax_refusals_total", reason="max-connections") > 7)
        if reads:
            assert json.load(response)["count"] == 1 + 3 * MB
        wait_until(lambda: server.metric("lengthmax_bytes_in_flight") == 0, seconds=40)


@reads_proc
def test_a_message_of_empty_items_is_refused_before_it_is_parsed(server):
    growth, empty_items = Growth(server), 1_900_000
    for rpc, field, code in [
        ("Encode", b"\x22\x00", "OUT_OF_RANGE"),
        ("EncodeBatch", b"\x0a\x00", "OUT_OF_RANGE"),
        ("DecodeStream", b"\x32\x00", "INVALID_ARGUMENT"),
    ]:
        call = server.channel.unary_unary(f"/lengthmax.v1.Tokenizer/{rpc}")
        refusal(code, call, field * empty_items)
    assert growth.peak() < 16 * empty_items


@reads_proc
def test_an_idle_stream_does_not_keep_its_last_request(server):
    """A long prompt would stay in memory, uncounted, for each of thousands of streams."""
    growth, request = Growth(server), pb.DecodeStreamRequest(prompt_ids=b"a" * MB, ids=b"a")
    feeds, streams = [Feed(request) for _ in range(100)], []
    for feed in feeds:
        streams.append(server.stub.DecodeStream(feed))
        assert next(streams[-1]).text == "a"
    assert server.metric("lengthmax_bytes_in_flight") == 0
    assert growth.peak() < len(feeds) * MB / 2
    for feed, stream in zip(feeds, streams, strict=True):
        feed.close()
        assert [reply.finished for reply in stream] == [True]


def test_health_watches_are_limited_apart_from_streams_and_probes(small_file):
    with running_server("--vocab", small_file, "--max-streams", 2) as server:
        health, request = HealthStub(server.channel), HealthCheckRequest()
        watches = [health.Watch(request) for _ in range(2)]
        assert [next(watch).status for watch in watches] == [HealthCheckResponse.SERVING] * 2
        error = refusal("RESOURCE_EXHAUSTED", next, health.Watch(request))
        assert "health watches" in error.details()
        assert health.Check(request).status == HealthCheckResponse.SERVING
        assert len(list(server.stub.EncodeStream(iter([HELLO])))) == 1
        watches[0].cancel()
        with RawConnection(server.port) as raw:
            # Past a thousand stalled probes, the next are ended at once. A real one still passes.
            stalled = [raw.open("/grpc.health.v1.Health/Check") for _ in range(1025)]
            assert raw.status(stalled[-1])[0] == 4
            assert health.Check(request).status == HealthCheckResponse.SERVING
        assert next(health.Watch(request)).status == HealthCheckResponse.SERVING


def test_at_the_limit_of_connections_the_idlest_makes_room(small_file):
    with (
        running_server("--vocab", small_file, "--max-connections", 4) as server,
        ExitStack() as stack,
    ):
        busy = SlowEncode(server.channel)
        wait_until(lambda: server.metric("lengthmax_calls_in_flight") == 1)
        idle = [
            stack.enter_context(socket.create_connection(("127.0.0.1", server.port), PATIENCE))
            for _ in range(20)
        ]
        for connection in idle[:17]:
            wait_until_closed(connection)
        assert server.metric("lengthmax_connections_open") <= 4
        assert server.metric("lengthmax_refusals_total", reason="max-connections") >= 17
        assert busy.finish("a").ids == [97]


def test_idle_and_silent_connections_are_closed(small_file):
    with (
        running_server("--vocab", small_file, "--read-timeout", 1, "--idle-timeout", 1) as server,
        ExitStack() as stack,
    ):
        connections = []
        for port, greeting in [
            (server.port, b""),
            (server.http_port, b""),
            (server.http_port, b"GET /healthz HTTP/1.1\r\n"),
            (server.http_port, b"GET /healthz HTTP/1.1\r\nHost: a\r\n\r\n"),
        ]:
            connection = socket.create_connection(("127.0.0.1", port), PATIENCE)
            stack.enter_context(connection).sendall(greeting)
            connections.append(connection)
        with RawConnection(server.port) as raw:
            raw.read_until(lambda: raw.is_closed)
            assert raw.goaways
        for connection in connections:
            wait_until_closed(connection)


def test_a_server_with_few_files_to_spare_keeps_some_for_itself(small_file, monkeypatch):
    command = ["sh", "-c", 'ulimit -n 400; exec "$@"', "sh", sys.executable, "-m", "lengthmax"]
    monkeypatch.setattr("support.server.LENGTHMAX", command)
    with running_server("--vocab", small_file) as server, ExitStack() as stack:
        for _ in range(500):
            stack.enter_context(socket.create_connection(("127.0.0.1", server.port), PATIENCE))
        assert server.stub.Stats(pb.StatsRequest(), timeout=PATIENCE).vocabularies
        assert server.metric("lengthmax_connections_open") <= 200
