import ssl

import grpc
import pytest
from grpc_health.v1.health_pb2 import HealthCheckRequest, HealthCheckResponse
from grpc_health.v1.health_pb2_grpc import HealthStub

from lengthmax.v1 import tokenizer_pb2 as pb
from lengthmax.v1.tokenizer_pb2_grpc import TokenizerStub
from support.calls import refusal
from support.server import PATIENCE, running_server
from support.tls import certificates

HELLO = pb.EncodeRequest(text="hello")
TOKENIZE = ("/tokenize", b'{"prompt": "hello"}')
RPCS = [rpc.name for rpc in pb.DESCRIPTOR.services_by_name["Tokenizer"].methods]
READ_ONLY = ("Encode", "Decode", "Stats", "Get", "Watch", "List", "Download")


@pytest.fixture(scope="module")
def server(small_file, tmp_path_factory):
    tokens = tmp_path_factory.mktemp("secrets") / "tokens"
    tokens.write_bytes(b"\xef\xbb\xbfold-secret\r\n# being rotated\r\n\r\n  new-secret \r\n")
    flags = ("--vocab", small_file, "--token-file", tokens, "--log-level", "debug")
    with running_server(*flags, env={"LENGTHMAX_ADMIN_TOKEN": "admin-secret"}) as server:
        yield server
    assert "secret" not in "".join(server.lines)


def status(server, rpc, authorization):
    """The status of a call with an empty request."""
    metadata = [("authorization", authorization)] if authorization else []
    method = server.channel.stream_stream(f"/lengthmax.v1.Tokenizer/{rpc}")
    call = method(iter([b""]), metadata=metadata, timeout=PATIENCE)
    try:
        list(call)
    except grpc.RpcError as error:
        return error.code().name
    return "OK"


@pytest.mark.parametrize("rpc", RPCS)
def test_every_rpc_needs_a_token_and_every_change_the_admin_token(server, rpc):
    denied = ("UNAUTHENTICATED", "PERMISSION_DENIED")
    for wrong in ("", "Bearer ", "Bearer old", "Bearer # being rotated", "Basic old-secret"):
        assert status(server, rpc, wrong) == "UNAUTHENTICATED"
    for user in ("Bearer old-secret", "bearer new-secret"):
        if rpc.startswith(READ_ONLY):
            assert status(server, rpc, user) not in denied
        else:
            assert status(server, rpc, user) == "PERMISSION_DENIED"
    assert status(server, rpc, "Bearer admin-secret") not in denied


def test_http_routes_need_a_token_and_probes_do_not(server):
    assert server.http(*TOKENIZE)[0] == 401
    assert server.http(*TOKENIZE, {"Authorization": "Bearer é"})[0] == 401
    assert server.http(*TOKENIZE, {"Authorization": "Bearer new-secret"})[0] == 200
    assert {server.http(path)[0] for path in ("/healthz", "/readyz", "/metrics", "/version")} == {
        200
    }
    health = HealthStub(server.channel).Check(HealthCheckRequest())
    assert health.status == HealthCheckResponse.SERVING


@pytest.mark.parametrize(
    "path",
    [
        "/playground/stat%65",
        "/playground%2Fstate",
        "//playground/state",
        "/./playground/state",
        "/playground/stat%2565",
        "/metrics/../playground/state",
    ],
)
def test_no_spelling_of_a_path_gets_past_the_token(server, path):
    assert server.http(path)[0] in (401, 404)
    assert server.http("/%68ealthz")[0] == 200


def test_off_loopback_changes_are_refused_until_there_is_an_admin_token(small_file):
    flags = ("--vocab", small_file, "--host", "0.0.0.0", "--token", "a-token-for-this-test")
    with running_server(*flags) as server:
        assert status(server, "Encode", "Bearer a-token-for-this-test") == "OK"
        assert status(server, "Train", "Bearer a-token-for-this-test") == "PERMISSION_DENIED"


@pytest.mark.parametrize("mutual", [False, True], ids=["tls", "mutual"])
def test_tls_guards_both_ports_and_plain_probes_still_work(small_file, tmp_path, mutual):
    ours, theirs = certificates(tmp_path / "ours"), certificates(tmp_path / "theirs")
    flags = ["--vocab", small_file, "--tls-cert", ours.server_cert, "--tls-key", ours.server_key]
    with running_server(*flags, *["--tls-client-ca", ours.ca] * mutual) as server:

        def outcomes(client):
            files = [ours.ca, *([client.client_key, client.client_cert] if client else [])]
            credentials = grpc.ssl_channel_credentials(*(file.read_bytes() for file in files))
            over_grpc = TokenizerStub(server.connect(credentials)).Encode.future(HELLO).code()
            context = ssl.create_default_context(cafile=ours.ca)
            if client:
                context.load_cert_chain(client.client_cert, client.client_key)
            try:
                return over_grpc.name, server.http(*TOKENIZE, tls=context)[0]
            except OSError:
                return over_grpc.name, None

        assert outcomes(ours) == ("OK", 200)
        for stranger in (None, theirs):
            assert outcomes(stranger) == (("UNAVAILABLE", None) if mutual else ("OK", 200))
        refusal("UNAVAILABLE", server.stub.Encode, HELLO)
        assert server.http(*TOKENIZE)[0] == 403
        assert {server.http(path)[0] for path in ("/healthz", "/readyz", "/metrics")} == {200}
    assert len(server.logs) == len(server.lines)
    assert server.errors == []
