import socket
from dataclasses import fields
from pathlib import Path

import pytest
from click.testing import CliRunner

from lengthmax.cli import main
from lengthmax.cli.serve import command
from lengthmax.server import ports
from lengthmax.server.settings import Settings
from support.cli import run_cli
from support.tls import certificates

FLAGS = [f"--{field.name.replace('_', '-')}" for field in fields(Settings)]


def settings(*arguments):
    return Settings(**command.make_context("serve", list(arguments)).params)


def test_the_defaults_are_those_of_the_settings():
    assert settings() == Settings()
    assert (Settings.host, Settings.port, Settings.http_port) == ("127.0.0.1", 50051, 8051)


def test_every_flag_has_a_variable_that_the_flag_overrides(monkeypatch):
    variables = {option.opts[0]: option.envvar for option in command.params}
    assert variables == {flag: "LENGTHMAX" + flag[1:].upper().replace("-", "_") for flag in FLAGS}
    monkeypatch.setenv("LENGTHMAX_MAX_MESSAGE_BYTES", "1.5KiB")
    monkeypatch.setenv("LENGTHMAX_WORKERS", "3")
    assert settings("--workers", "4") == Settings(max_message_bytes=1536, workers=4)


def test_every_flag_is_documented():
    page = (Path(__file__).parents[2] / "docs/reference/server.md").read_text()
    assert [flag for flag in FLAGS if f"`{flag}`" not in page] == []


def test_tokens_are_not_shown():
    assert "secret" not in repr(Settings(token="secret", admin_token="secret"))


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ("--workers 0", "--workers"),
        ("--port 70000", "--port"),
        ("--max-message-bytes lots", "64MiB"),
        ("--max-message-bytes 0", "64MiB"),
        ("--read-timeout nan", "--read-timeout"),
        ("--port 9 --http-port 9", "cannot both be 9"),
        ("--corpus-dir missing", "not a folder"),
        ("--vocab missing.json", "missing.json"),
        ("--vocab empty", "empty"),
        ("--state-dir empty", "empty"),
        ("--token-file empty", "holds no token"),
        ("--admin-token-file missing", "missing"),
        ("--admin-token=", "printable ASCII"),
        ("--tls-cert server.pem", "--tls-key"),
        ("--tls-client-ca ca.pem", "--tls-cert"),
        ("--tls-cert server.pem --tls-key client.key", "not a PEM certificate and its"),
        ("--tls-cert server.pem --tls-key server.key --tls-client-ca empty", "holds no PEM"),
    ],
)
def test_a_mistake_is_reported_before_anything_starts(arguments, words, tmp_path, monkeypatch):
    def started(*_, **__):
        raise AssertionError("the server started")

    monkeypatch.setattr("lengthmax.server.supervisor.run_worker", started)
    monkeypatch.setattr("lengthmax.server.logs.configure", lambda _: None)
    monkeypatch.chdir(tmp_path)
    certificates(tmp_path)
    (tmp_path / "empty").touch()
    env = {"LENGTHMAX_PORT": "0", "LENGTHMAX_HTTP_PORT": "0", "GRPC_VERBOSITY": "NONE"}
    result = CliRunner().invoke(main, ["serve", *arguments.split()], env=env)
    assert isinstance(result.exception, SystemExit), result.exception
    assert words in result.stderr


@pytest.mark.parametrize("workers", [1, 2])
def test_a_second_server_on_a_port_refuses_to_start(small_server, workers):
    port = small_server.port
    result = run_cli("serve", "--port", port, "--http-port", 0, "--workers", workers, status=1)
    assert f"port {port} is already in use" in result.stderr.decode()


def test_a_taken_http_port_is_named():
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        with pytest.raises(ValueError, match=f"port {port} is already in use.*--http-port"):
            ports.reserve("127.0.0.1", port, "--http-port")


def test_a_port_is_taken_even_before_its_workers_listen():
    with ports.reserve("127.0.0.1", 0) as first, pytest.raises(ValueError, match="in use"):
        ports.reserve("127.0.0.1", first.getsockname()[1])
