"""HTTP/2 and gRPC themselves: the cases in which servers in Rust have done worse than gRPC's."""

import gzip
import socket
import time
import zlib
from contextlib import ExitStack, closing

import grpc
import pytest
from grpc_health.v1.health_pb2 import HealthCheckRequest, HealthCheckResponse
from grpc_health.v1.health_pb2_grpc import HealthStub
from hyperframe.frame import DataFrame, RstStreamFrame

from lengthmax.v1 import tokenizer_pb2 as pb
from lengthmax.v1 import training_pb2, vocabulary_pb2
from lengthmax.v1.tokenizer_pb2_grpc import TokenizerStub
from support.calls import ENCODE, Feed, refusal
from support.http2 import RawConnection, prefixed
from support.server import CHANNEL_OPTIONS, PATIENCE, running_server, side_by_side, wait_until

SERVICE = "/lengthmax.v1.Tokenizer/"
LETTER = pb.EncodeRequest(text="a").SerializeToString()
LIMIT = 1_000_000
INVALID_ARGUMENT, DEADLINE_EXCEEDED, RESOURCE_EXHAUSTED, OUT_OF_RANGE = 3, 4, 8, 11
UNIMPLEMENTED = 12


@pytest.fixture(scope="module")
def server(small_file):
    with running_server("--vocab", small_file, "--max-message-bytes", LIMIT) as server:
        yield server
    assert server.errors == []
    assert len(server.logs) == len(server.lines)


@pytest.fixture
def raw(server):
    with RawConnection(server.port) as connection:
        yield connection


def encodes(connection):
    return pb.EncodeResponse.FromString(connection.call(ENCODE, LETTER)).ids == [97]


@pytest.mark.parametrize("rpc", ["Encode", "DecodeStream", "UploadCorpus"])
def test_the_server_says_that_a_deadline_has_passed(server, raw, rpc):
    id = raw.open(SERVICE + rpc, grpc_timeout="100m")
    assert raw.status(id)[0] == DEADLINE_EXCEEDED
    assert server.metric("lengthmax_requests_total", method=rpc, code="DEADLINE_EXCEEDED") == 1


def test_a_deadline_that_passes_during_the_work_is_never_a_cancellation(server):
    options = {"windows": {"max_tokens": 100, "overlap": 90}, "offsets": "OFFSET_UNIT_CHARS"}
    request = pb.EncodeBatchRequest(texts=["é" * 200_000], options=options)
    calls = [server.stub.EncodeBatch.future(request, timeout=n / 500) for n in range(1, 25)]
    assert {call.code().name for call in calls} - {"OK"} == {"DEADLINE_EXCEEDED"}


def test_a_connection_that_reaches_its_age_finishes_its_call(small_file):
    with (
        running_server("--vocab", small_file, "--max-connection-age", 1) as server,
        RawConnection(server.port) as raw,
    ):
        id = raw.open(ENCODE)
        raw.read_until(lambda: len(raw.goaways) == 2)
        assert raw.goaways == [2**31 - 1, id]
        raw.send(id, prefixed(LETTER), end=True)
        assert pb.EncodeResponse.FromString(raw.reply(id)).ids == [97]
        raw.read_until(lambda: raw.is_closed)
    assert len(server.logs) == len(server.lines)


def test_a_slow_caller_gets_all_of_a_reply_that_outlasts_its_connection(small_file):
    """The kernel holds the reply, so the call has ended for the server long before."""

    def check(cause):
        size, flags = 400_000, ["--max-connection-age", 2] if cause == "age" else []
        with (
            running_server("--vocab", small_file, *flags) as server,
            RawConnection(server.port, receive_buffer=4096) as raw,
        ):
            id = raw.open(ENCODE)
            raw.grant(id, 2 * size)
            raw.send(id, prefixed(pb.EncodeRequest(text="x" * size).SerializeToString()), end=True)
            raw.read_until(lambda: raw.data[id])
            if cause == "stop":
                server.process.terminate()
            time.sleep(6)  # Longer than the server waits for a caller that has nothing to come.
            while id not in raw.ended:
                raw.grant(id, 1)  # This would be answered by a reset, had the server closed.
                read = len(raw.data[id])
                raw.read_until(lambda: len(raw.data[id]) > read or id in raw.ended)  # noqa: B023
            assert pb.EncodeResponse.FromString(raw.reply(id)).ids == list(b"x" * size)

    side_by_side(check, "age", "stop")


def test_a_connection_survives_a_burst_of_cancellations(raw):
    long_call = raw.open(ENCODE)
    for _ in range(15):
        fresh = [raw.opening(ENCODE) for _ in range(100)]
        cancels = [data + RstStreamFrame(id, error_code=8).serialize() for id, data in fresh]
        raw.socket.sendall(b"".join(cancels))
        assert encodes(raw)
    raw.send(long_call, prefixed(LETTER), end=True)
    assert pb.EncodeResponse.FromString(raw.reply(long_call)).ids == [97]
    assert raw.goaways == []


def test_a_connection_survives_thousands_of_tiny_messages(server, raw):
    request = pb.DecodeStreamRequest(ids=[97])
    replies = server.stub.DecodeStream(iter([request] * 5000))
    assert "".join(reply.text for reply in replies) == "a" * 5000

    # Here each is a frame of its own, and they all come before any reply has been read.
    id = raw.open(SERVICE + "DecodeStream")
    raw.socket.sendall(DataFrame(id, prefixed(request.SerializeToString())).serialize() * 5000)
    raw.read_until(lambda: len(raw.data[id]) > 60_000)
    assert raw.goaways == []


@pytest.mark.parametrize("compression", [grpc.Compression.Gzip, grpc.Compression.Deflate])
def test_compressed_requests_are_served_and_limited_as_plain_ones(server, small, compression):
    stub, compressed = server.stub, {"compression": compression}
    for text in ("one of the " * 20, "one of the " * 50_000):
        request = pb.EncodeRequest(text=text)
        assert stub.Encode(request, **compressed).ids == small.encode(text)
        replies = stub.EncodeStream(iter([request] * 3), **compressed)
        assert [reply.ids for reply in replies] == [small.encode(text)] * 3
    upload = vocabulary_pb2.UploadVocabularyRequest(data=small.to_bytes())
    assert stub.UploadVocabulary(upload, **compressed).vocabulary.id == small.id
    health = HealthStub(server.channel).Check(HealthCheckRequest(service="liveness"), **compressed)
    assert health.status == HealthCheckResponse.SERVING

    for size, code in ((LIMIT + 1, "OUT_OF_RANGE"), (30 * LIMIT, "RESOURCE_EXHAUSTED")):
        request = pb.EncodeRequest(text="x" * size)
        errors = [refusal(code, stub.Encode, request, **options) for options in ({}, compressed)]
        assert errors[0].trailing_metadata() == errors[1].trailing_metadata()
        assert all("--max-message-bytes" in error.details() for error in errors)


@pytest.mark.parametrize(
    ("encoding", "data", "code", "words"),
    [
        ("gzip", prefixed(gzip.compress(LETTER)[:-3], compressed=True), 3, "not compressed as"),
        ("deflate", prefixed(zlib.compress(LETTER)[:-3], compressed=True), 3, "not compressed as"),
        ("identity", prefixed(LETTER, compressed=True), INVALID_ARGUMENT, "no header says how"),
        ("snappy", prefixed(LETTER), UNIMPLEMENTED, "gzip or deflate, not 'snappy'"),
        ("identity", prefixed(LETTER)[:-1], INVALID_ARGUMENT, "in the middle of a request"),
        ("identity", b"\0\0", INVALID_ARGUMENT, "in the middle of a request"),
    ],
    ids=["cut gzip", "cut deflate", "unnamed", "unknown", "cut message", "cut prefix"],
)
def test_a_damaged_request_is_told_what_is_wrong(raw, encoding, data, code, words):
    id = raw.open(ENCODE, grpc_encoding=encoding)
    raw.send(id, data, end=True)
    found, message = raw.status(id)
    assert (found, words in message) == (code, True), message
    assert encodes(raw)


@pytest.mark.parametrize("rpc", ["Encode", "EncodeStream", "UploadVocabulary", "UploadCorpus"])
@pytest.mark.parametrize(("size", "code"), [(LIMIT + 1, OUT_OF_RANGE), (2**32 - 1, 8)])
def test_a_message_past_the_limit_is_refused_from_its_prefix(raw, rpc, size, code):
    id = raw.open(SERVICE + rpc)
    raw.send(id, prefixed(b"", claiming=size))
    found, message = raw.status(id)
    assert (found, f"{size:,} bytes" in message) == (code, True)


def test_a_small_call_is_answered_beside_stalled_uploads(server, raw):
    chunk = training_pb2.UploadCorpusRequest(file_name="a.txt", data=b"x" * 900_000)
    for rpc in ("UploadCorpus", "UploadCorpus", "UploadVocabulary", "Encode"):
        raw.send(raw.open(SERVICE + rpc), prefixed(chunk.SerializeToString())[:-1])
    assert encodes(raw)
    wait_until(lambda: server.metric("lengthmax_bytes_in_flight") > 4 * 900_000)


def test_a_small_call_is_answered_beside_streams_that_are_not_read(server):
    """Each has filled its window, since the server takes no request while a reply is unsent."""
    channel = server.connect(options=[("grpc.http2.bdp_probe", 0)])
    stub, request = TokenizerStub(channel), pb.EncodeRequest(text="x" * 200_000)
    streams = [stub.EncodeStream(iter([request] * 20)) for _ in range(4)]
    wait_until(lambda: server.metric("lengthmax_bytes_in_flight") > 4 * 400_000)
    assert stub.Encode(pb.EncodeRequest(text="a"), timeout=PATIENCE).ids == [97]
    assert [sum(len(reply.ids) for reply in stream) for stream in streams] == [20 * 200_000] * 4
    wait_until(lambda: server.metric("lengthmax_bytes_in_flight") == 0)


def test_a_message_reaches_the_caller_as_it_was_written(server):
    stub, odd = server.stub, "100%41 é 東"
    errors = [
        # From the listener, from Python in answer to the listener, and from Python's own server.
        refusal(
            "INVALID_ARGUMENT", stub.Encode, pb.EncodeRequest(options={"allowed_special": [odd]})
        ),
        refusal("INVALID_ARGUMENT", stub.Encode, pb.EncodeRequest(vocabulary=odd)),
        refusal(
            "INVALID_ARGUMENT",
            stub.DownloadVocabulary,
            vocabulary_pb2.DownloadVocabularyRequest(vocabulary=odd),
        ),
    ]
    assert all(error.details().startswith(f"'{odd}' is not a ") for error in errors)


def test_an_unknown_method_is_unimplemented_and_has_no_label(server, raw):
    assert raw.status(raw.open(SERVICE + "Private"))[0] == UNIMPLEMENTED
    assert "Private" not in server.http("/metrics")[1]


@pytest.mark.parametrize("addresses", [2, 40])
def test_a_target_that_lists_addresses_is_served(server, addresses):
    """gRPC sends the list as the authority, and again whenever its header table has lost it."""
    target = "ipv4:" + ",".join([server.address] * addresses)
    with grpc.insecure_channel(target, CHANNEL_OPTIONS) as channel:
        for number in range(200):
            reply = channel.unary_unary(ENCODE)(LETTER, timeout=PATIENCE + 7 * number)
            assert pb.EncodeResponse.FromString(reply).ids == [97]


def test_silent_connections_and_streams_do_not_hold_up_a_stop(small_file):
    def check(workers):
        patient = ("--drain-timeout", PATIENCE * 2, "--read-timeout", PATIENCE * 2)
        with (
            running_server("--vocab", small_file, "--workers", workers, *patient) as server,
            ExitStack() as stack,
        ):
            for port in (server.port, server.http_port):
                for greeting in (b"", b"P"):
                    connection = stack.enter_context(socket.create_connection(("127.0.0.1", port)))
                    connection.sendall(greeting)
            feed = stack.enter_context(closing(Feed(pb.EncodeRequest(text="a"))))
            silent_stream = server.stub.EncodeStream(feed)
            assert next(silent_stream).ids
            deaf = stack.enter_context(RawConnection(server.port))
            assert encodes(deaf)
            deaf.answers_pings = False
            assert server.stop() == 0
            refusal("UNAVAILABLE", next, silent_stream)
            deaf.read_until(lambda: deaf.is_closed)
            assert deaf.goaways == [2**31 - 1, 1]

    side_by_side(check, 1, 2)
