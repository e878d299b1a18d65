"""Tokens and certificates change under a running server."""

import os
import ssl
import threading

import grpc
import pytest

from lengthmax.v1 import tokenizer_pb2 as pb
from lengthmax.v1.tokenizer_pb2_grpc import TokenizerStub
from lengthmax.v1.vocabulary_pb2 import ActivateVocabularyRequest
from support.server import PATIENCE, running_server, wait_until
from support.tls import certificates

HELLO = pb.EncodeRequest(text="hello")


@pytest.mark.parametrize("workers", [1, 2])
def test_token_files_are_read_again_and_a_faulty_one_opens_nothing(small_file, tmp_path, workers):
    users, admins = tmp_path / "users", tmp_path / "admins"
    users.write_text("old-secret")
    admins.write_text("old-admin-secret")
    flags = ("--token-file", users, "--admin-token-file", admins, "--workers", workers)
    with running_server("--vocab", small_file, *flags) as server:
        stubs = [TokenizerStub(server.connect()) for _ in range(8)]

        def codes(token, rpc="Encode", request=HELLO):
            metadata = [("authorization", f"Bearer {token}")]
            return {
                getattr(stub, rpc).future(request, metadata=metadata).code().name for stub in stubs
            }

        assert codes("old-secret") == {"OK"}
        users.write_text("new-secret")
        admins.write_text("new-admin-secret")
        change = "ActivateVocabulary", ActivateVocabularyRequest(vocabulary="default")
        wait_until(lambda: codes("new-secret") == codes("new-admin-secret", *change) == {"OK"})
        assert codes("old-secret") == codes("old-admin-secret", *change) == {"UNAUTHENTICATED"}

        before = len(server.errors)
        users.write_text("# none\n")
        admins.unlink()
        wait_until(lambda: len(server.errors) >= before + 2 * workers)
        assert (codes("new-secret"), codes("")) == ({"OK"}, {"UNAUTHENTICATED"})
        assert codes("new-secret", *change) == {"PERMISSION_DENIED"}
    assert "secret" not in "".join(server.lines)


def test_tokens_from_a_pipe_are_read_once(small_file, tmp_path):
    os.mkfifo(pipe := tmp_path / "tokens")
    threading.Thread(target=pipe.write_text, args=["sesame"], daemon=True).start()
    with running_server("--vocab", small_file, "--token-file", pipe) as server:
        assert server.stub.Encode(HELLO, metadata=[("authorization", "Bearer sesame")]).ids
        assert server.stop() == 0
    assert server.errors == []


def test_certificates_are_read_again_once_they_are_whole(small_file, tmp_path):
    old, new = certificates(tmp_path / "old"), certificates(tmp_path / "new")
    live = {name: tmp_path / name for name in ("server_cert", "server_key", "ca")}

    def install(files, *names):
        for name in names:
            live[name].write_bytes(getattr(files, name).read_bytes())

    install(old, *live)
    flags = ["--tls-cert", live["server_cert"], "--tls-key", live["server_key"]]
    with running_server("--vocab", small_file, *flags, "--tls-client-ca", live["ca"]) as server:

        def connect(files):
            parts = (files.ca, files.client_key, files.client_cert)
            credentials = grpc.ssl_channel_credentials(*(part.read_bytes() for part in parts))
            return TokenizerStub(server.connect(credentials))

        def is_served(files):
            context = ssl.create_default_context(cafile=files.ca)
            context.load_cert_chain(files.client_cert, files.client_key)
            try:
                status = server.http("/tokenize", b'{"prompt": "a"}', tls=context)[0]
            except OSError:
                status = None
            return {status == 200, connect(files).Encode.future(HELLO).code().name == "OK"}

        established = connect(old)
        assert established.Encode(HELLO).ids
        install(new, "server_cert")  # Its key is not there yet.
        assert "--tls-key" in wait_until(lambda: server.errors)[0]["error"]
        assert (is_served(old), is_served(new)) == ({True}, {False})

        install(new, "ca", "server_key")
        wait_until(lambda: is_served(new) == {True})
        assert is_served(old) == {False}
        assert established.Encode(HELLO, timeout=PATIENCE).ids
