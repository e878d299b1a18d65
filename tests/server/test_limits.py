import gzip
import signal
import socket
import subprocess
import sys
from pathlib import Path

import pytest
from grpc_health.v1.health_pb2 import HealthCheckRequest, HealthCheckResponse
from grpc_health.v1.health_pb2_grpc import HealthStub

from lengthmax.v1 import tokenizer_pb2 as pb
from lengthmax.v1 import training_pb2
from lengthmax.v1.tokenizer_pb2_grpc import TokenizerStub
from support.calls import ENCODE, Feed, SlowEncode, refusal
from support.server import PATIENCE, Growth, running_server, wait_until

HELLO = pb.EncodeRequest(text="hello")
# A caller that takes no more than HTTP/2's first 64 KiB of a reply until it asks for it.
SMALL_WINDOW = [("grpc.http2.bdp_probe", 0)]
GAUGES = ("calls_in_flight", "streams_open", "bytes_in_flight")


@pytest.fixture(scope="module")
def strict_server(small_file, tmp_path_factory):
    limits = {
        "MAX_MESSAGE_BYTES": "1MB",
        "MAX_REPLY_BYTES": "2MB",
        "MAX_BATCH_SIZE": "3",
        "MAX_CALLS": "2",
        "MAX_STREAMS": "2",
        "MAX_BYTES_IN_FLIGHT": "1MB",
    }
    state = tmp_path_factory.mktemp("state")
    env = {f"LENGTHMAX_{name}": value for name, value in limits.items()}
    with running_server("--vocab", small_file, "--state-dir", state, env=env) as server:
        server.uploads = state / "uploads"
        yield server


@pytest.fixture
def server(strict_server):
    """Whatever a test does, the server gets back all that it had set aside, and still serves."""
    yield strict_server
    wait_for_rest(strict_server)
    assert strict_server.stub.Encode(HELLO).ids
    assert strict_server.errors == []


def wait_for(server, gauge, value):
    wait_until(lambda: server.metric(f"lengthmax_{gauge}") == value, f"{gauge} to be {value}")


def wait_for_rest(server):
    for gauge in GAUGES:
        wait_for(server, gauge, 0)


def check_refused(server, code, limit, call, request):
    before = server.metric("lengthmax_refusals_total", reason=limit)
    error = refusal(code, call, request)
    trailers = dict(error.trailing_metadata())
    assert f"--{limit}" in error.details()
    assert trailers["lengthmax-limit"] == limit
    assert ("lengthmax-retry" in trailers) == (code == "RESOURCE_EXHAUSTED")
    assert server.metric("lengthmax_refusals_total", reason=limit) == before + 1


def is_healthy(server):
    reply = HealthStub(server.channel).Check(HealthCheckRequest(), timeout=PATIENCE)
    return reply.status == HealthCheckResponse.SERVING and server.http("/readyz")[0] == 200


def test_a_message_past_the_limit_does_not_look_like_overload(server):
    assert server.stub.Encode(pb.EncodeRequest(text="x" * 999_996)).ids
    request = pb.EncodeRequest(text="x" * 999_997)
    check_refused(server, "OUT_OF_RANGE", "max-message-bytes", server.stub.Encode, request)
    huge = refusal("RESOURCE_EXHAUSTED", server.stub.Encode, pb.EncodeRequest(text="x" * 5_000_000))
    assert "lengthmax-retry" not in dict(huge.trailing_metadata())


@pytest.mark.parametrize(
    ("headers", "body", "status"),
    [
        ("Content-Length: 9999999999", b"", b"413"),
        ("Content-Encoding: gzip\r\nContent-Length: {}", gzip.compress(b" " * 2_000_000), b"413"),
        ("Content-Encoding: gzip\r\nContent-Length: {}", b"not gzip", b"400"),
    ],
    ids=["declared", "compressed", "damaged"],
)
def test_http_bodies_are_checked_as_they_arrive(server, headers, body, status):
    head = f"POST /tokenize HTTP/1.1\r\nHost: a\r\n{headers.format(len(body))}\r\n\r\n"
    with socket.create_connection(("127.0.0.1", server.http_port), PATIENCE) as connection:
        connection.sendall(head.encode() + body)
        assert connection.recv(100).split()[1] == status


def test_batches_and_segments_are_limited(server):
    stub = server.stub
    assert len(stub.EncodeBatch(pb.EncodeBatchRequest(texts="abc")).results) == 3
    batch, segments = pb.EncodeBatchRequest(texts="abcd"), pb.EncodeRequest(segments=[{}] * 4)
    check_refused(server, "OUT_OF_RANGE", "max-batch-size", stub.EncodeBatch, batch)
    check_refused(server, "OUT_OF_RANGE", "max-batch-size", stub.Encode, segments)


def test_a_small_request_cannot_ask_for_a_huge_reply(server, small):
    stub, long_tokens = server.stub, small.encode("-" * 200) * 20_000
    windows = {"windows": {"max_tokens": 10_000, "overlap": 9_999}}
    for call, request in [
        (stub.Decode, pb.DecodeRequest(ids=long_tokens)),
        (stub.Decode, pb.DecodeRequest(ids=[2**20] * 20_000, skip_unknown=True)),
        (lambda r: list(stub.DecodeStream(iter([r]))), pb.DecodeStreamRequest(ids=long_tokens)),
        (stub.Encode, pb.EncodeRequest(text="x" * 50_000, options=windows)),
        (stub.Encode, pb.EncodeRequest(text="x" * 500_000, options={"offsets": 1})),
        (
            stub.Encode,
            pb.EncodeRequest(segments=[{"ids": {"ids": long_tokens}}], options={"offsets": 1}),
        ),
    ]:
        check_refused(server, "OUT_OF_RANGE", "max-reply-bytes", call, request)
    assert stub.Decode(pb.DecodeRequest(ids=[97] * 20_000)).text == "a" * 20_000


def test_calls_past_the_limit_are_refused_while_health_answers(server):
    slow = [SlowEncode(server.channel) for _ in range(2)]
    wait_for(server, "calls_in_flight", 2)
    for _ in range(3):
        check_refused(server, "RESOURCE_EXHAUSTED", "max-calls", server.stub.Encode, HELLO)
    assert server.http("/tokenize", b'{"prompt": "a"}')[0] == 429
    assert is_healthy(server)
    assert slow[0].finish("a").ids == [97]
    assert server.stub.Encode(HELLO).ids
    slow[1].future.cancel()


def test_a_burst_longer_than_grpcs_queue_waits_at_the_caller(server):
    encode = server.connect().unary_unary(ENCODE)
    encode(b"")
    server.process.send_signal(signal.SIGSTOP)
    try:
        calls = [encode.future(b"", timeout=PATIENCE) for _ in range(1500)]
    finally:
        server.process.send_signal(signal.SIGCONT)
    assert {call.code().name for call in calls} <= {"OK", "RESOURCE_EXHAUSTED"}


def test_streams_past_the_limit_are_refused_and_leave_room_for_calls(server):
    feeds = [Feed(HELLO), Feed(HELLO)]
    streams = [server.stub.EncodeStream(feed) for feed in feeds]
    assert all(next(stream).ids for stream in streams)
    third = server.stub.EncodeStream
    check_refused(server, "RESOURCE_EXHAUSTED", "max-streams", lambda r: next(third(r)), iter([]))
    assert server.stub.Encode(HELLO).ids
    for feed, stream in zip(feeds, streams, strict=True):
        feed.close()
        assert list(stream) == []


def test_a_reply_that_nobody_reads_counts_as_in_flight_but_blocks_no_small_call(server):
    large = pb.EncodeRequest(text="x" * 700_000)
    unread = server.connect(options=SMALL_WINDOW).unary_stream(ENCODE)(large.SerializeToString())
    wait_until(lambda: server.metric("lengthmax_bytes_in_flight") >= 700_000)
    check_refused(server, "RESOURCE_EXHAUSTED", "max-bytes-in-flight", server.stub.Encode, large)
    assert server.stub.Encode(HELLO).ids
    assert len(pb.EncodeResponse.FromString(next(unread)).ids) == 700_000
    wait_for_rest(server)
    assert server.stub.Encode(large).ids


def test_a_vanished_client_frees_what_it_held_and_leaves_no_half_upload(server):
    script = f"""
import threading, grpc
from lengthmax.v1 import tokenizer_pb2_grpc, training_pb2
from support.calls import Feed, SlowEncode
channel = grpc.insecure_channel({server.address!r}, [("grpc.enable_http_proxy", 0)])
chunk = training_pb2.UploadCorpusRequest(file_name="a.txt", data=b"half")
upload = tokenizer_pb2_grpc.TokenizerStub(channel).UploadCorpus.future(Feed(chunk))
slow = SlowEncode(channel)
threading.Event().wait({PATIENCE})
"""
    with subprocess.Popen([sys.executable, "-c", script], cwd=Path(__file__).parents[1]) as client:
        try:
            wait_for(server, "calls_in_flight", 1)
            wait_until(lambda: list(server.uploads.rglob("*a.txt")))
        finally:
            client.send_signal(signal.SIGKILL)
    wait_for_rest(server)
    wait_until(lambda: not list(server.uploads.rglob("*a.txt")))
    assert server.metric("lengthmax_requests_total", method="UploadCorpus", code="CANCELLED") == 1


def test_a_stalled_caller_is_timed_out(small_file):
    with running_server("--vocab", small_file, "--read-timeout", 1, "--idle-timeout", 1) as server:
        slow = SlowEncode(server.channel)
        feeds = Feed(), Feed(training_pb2.UploadCorpusRequest(file_name="a.txt", data=b"half"))
        silent = server.stub.DecodeStream(feeds[0])
        upload = server.stub.UploadCorpus.future(feeds[1])
        deaf = TokenizerStub(server.connect(options=SMALL_WINDOW)).EncodeStream(
            iter([pb.EncodeRequest(text="x" * 200_000)] * 5)
        )
        assert "--read-timeout" in refusal("DEADLINE_EXCEEDED", slow.future.result).details()
        assert "--idle-timeout" in refusal("DEADLINE_EXCEEDED", next, silent).details()
        assert "--idle-timeout" in refusal("DEADLINE_EXCEEDED", upload.result).details()
        wait_until(lambda: server.metric("lengthmax_refusals_total", reason="idle-timeout") == 3)
        refusal("DEADLINE_EXCEEDED", list, deaf)
        wait_for_rest(server)
        for feed in feeds:
            feed.close()


@pytest.mark.skipif(sys.platform != "linux", reason="reads the peak memory from /proc")
def test_a_flood_of_large_calls_is_shed_in_bounded_memory(small_file, speeches):
    limits = ("--max-message-bytes", "8MB", "--max-bytes-in-flight", "16MB")
    text = "".join(speeches)[:7_000_000]
    request = pb.EncodeRequest(text=text, options={"count_only": True}).SerializeToString()
    with running_server("--vocab", small_file, *limits) as server:
        growth = Growth(server)
        encode = server.connect(options=[("grpc.enable_retries", 0)]).unary_unary(ENCODE)
        calls = [encode.future(request, timeout=PATIENCE) for _ in range(120)]
        assert is_healthy(server)
        assert {call.code().name for call in calls} == {"OK", "RESOURCE_EXHAUSTED"}
        assert growth.peak() < len(calls) * len(request) / 2
        wait_for_rest(server)
