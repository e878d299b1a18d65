"""A client and a proxy that share no code with ours: grpcurl, and Envoy in front."""

import json
import socket
import subprocess
import sysconfig
from contextlib import suppress
from pathlib import Path

import grpc
import pytest

from lengthmax import Tokenizer
from lengthmax.client import AdminClient, Client, Connection
from lengthmax.v1 import tokenizer_pb2 as pb
from lengthmax.v1.tokenizer_pb2_grpc import TokenizerStub
from lengthmax.v1.training_pb2 import TrainRequest
from support.calls import refusal
from support.server import CHANNEL_OPTIONS, PATIENCE, running_server, wait_until
from support.traffic import Load

PROGRAMS = Path(sysconfig.get_path("scripts"))
TEXT = "one of the né 東京"
TOKEN = "sesame"
SIGNED = [("authorization", f"Bearer {TOKEN}")]


@pytest.fixture(scope="module")
def server(small_file):
    limits = ("--max-message-bytes", "4MB", "--max-connection-age", 0.5)
    with running_server("--vocab", small_file, "--token", TOKEN, *limits) as server:
        yield server


def grpcurl(server, *arguments, sending=(), token=TOKEN):
    command = [PROGRAMS / "grpcurl", "-plaintext", "-H", f"authorization: Bearer {token}"]
    command += ["-d", "".join(map(json.dumps, sending))] if sending else []
    done = subprocess.run(
        [*command, server.address, *arguments], capture_output=True, text=True, timeout=PATIENCE
    )
    return done.stdout + done.stderr


def test_grpcurl_finds_and_calls_everything_through_reflection(server, small):
    def call(method, *requests):
        output = grpcurl(server, method, sending=requests)
        return json.loads("[" + output.replace("}\n{", "},{") + "]")

    services = {"lengthmax.v1.Tokenizer", "tei.v1.Tokenize", "grpc.health.v1.Health"}
    assert services <= set(grpcurl(server, "list").split())
    ids, ours = small.encode(TEXT), "lengthmax.v1.Tokenizer/"
    reply = {"ids": ids, "vocabulary_id": small.id}
    assert call(f"{ours}Encode", {"text": TEXT}) == [reply]
    assert call(f"{ours}EncodeStream", {"text": TEXT}, {"text": TEXT}) == [reply] * 2
    assert call("tei.v1.Tokenize/Decode", {"ids": ids}) == [{"text": TEXT}]
    assert call(f"{ours}Stats")[0]["default_vocabulary_id"] == small.id
    assert call("grpc.health.v1.Health/Check") == [{"status": "SERVING"}]
    assert "'100%41 é' is not" in grpcurl(
        server, f"{ours}Encode", sending=[{"vocabulary": "100%41 é"}]
    )
    assert "Unauthenticated" in grpcurl(server, "list", token="wrong")


def envoy_configuration(port, upstream_port):
    def address(port):
        return {"socket_address": {"address": "127.0.0.1", "port_value": port}}

    def typed(name, **fields):
        return {"@type": f"type.googleapis.com/envoy.extensions.{name}", **fields}

    route = {"match": {"prefix": "/"}, "route": {"cluster": "ours", "timeout": "0s"}}
    manager = typed(
        "filters.network.http_connection_manager.v3.HttpConnectionManager",
        stat_prefix="test",
        route_config={"virtual_hosts": [{"name": "all", "domains": ["*"], "routes": [route]}]},
        http_filters=[{"name": "router", "typed_config": typed("filters.http.router.v3.Router")}],
    )
    options = "upstreams.http.v3.HttpProtocolOptions"
    http2 = typed(options, explicit_http_config={"http2_protocol_options": {}})
    endpoints = [{"lb_endpoints": [{"endpoint": {"address": address(upstream_port)}}]}]
    cluster = {
        "name": "ours",
        "load_assignment": {"cluster_name": "ours", "endpoints": endpoints},
        "typed_extension_protocol_options": {f"envoy.extensions.{options}": http2},
    }
    chain = {"filters": [{"name": "http", "typed_config": manager}]}
    listener = {"address": address(port), "filter_chains": [chain]}
    return {"static_resources": {"listeners": [listener], "clusters": [cluster]}}


@pytest.fixture(scope="module")
def envoy(server):
    """The address of an Envoy in front of the server."""
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]
    configuration = json.dumps(envoy_configuration(port, server.port))
    flags = ["--config-yaml", configuration, "--concurrency", "1", "--disable-hot-restart"]

    def is_listening():
        assert proxy.poll() is None
        with suppress(OSError), socket.create_connection(("127.0.0.1", port)):
            return True

    with subprocess.Popen([PROGRAMS / "envoy", *flags, "--log-level", "error"]) as proxy:
        try:
            wait_until(is_listening, "Envoy")
            yield f"127.0.0.1:{port}"
        finally:
            proxy.terminate()


def test_calls_streams_and_refusals_pass_through_envoy(envoy, small, speeches):
    with Client(Connection(envoy, token=TOKEN, retries=0, timeout=PATIENCE)) as client:
        for text in (TEXT, "".join(speeches)[:3_000_000]):
            assert client.encode(text) == small.encode(text)
        assert list(client.encode_stream([TEXT] * 50)) == [small.encode(TEXT)] * 50
        pieces = client.decode_stream(small.encode(TEXT), stop=["東"])
        assert "".join(piece.text for piece in pieces) == "one of the né "
    with grpc.insecure_channel(envoy, CHANNEL_OPTIONS) as channel:
        encode = TokenizerStub(channel).Encode
        refusal("UNAUTHENTICATED", encode, pb.EncodeRequest())
        error = refusal(
            "OUT_OF_RANGE", encode, pb.EncodeRequest(text="x" * 5_000_000), metadata=SIGNED
        )
        assert dict(error.trailing_metadata())["lengthmax-limit"] == "max-message-bytes"


def test_a_job_is_followed_through_envoy_while_connections_are_renewed(envoy, small, speeches):
    connection = Connection(envoy, token=TOKEN, retries=0, timeout=PATIENCE)
    with Client(connection) as client, AdminClient(connection) as admin:
        with Load(lambda _: client.decode(client.encode(TEXT)), threads=2) as load:
            job = admin.train(TrainRequest(texts=speeches[:3], vocab_size=400, store_only=True))
            *_, ended = admin.watch(job)
            load.wait_for(150)
        assert load.failures == []
        assert Tokenizer.from_bytes(admin.download(ended.vocabulary_id)).vocab_size == 400
