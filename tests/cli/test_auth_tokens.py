import pytest

from lengthmax._common.text_files import read_auth_tokens
from support.cli import run_cli
from support.server import running_server, shared_server

LINES = "# clés\r\n\r\n  first \r\nsecond\r\n"


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16-le", "utf-16-be"])
def test_any_encoding_that_windows_saves_is_read(tmp_path, encoding):
    (tmp_path / "tokens").write_bytes(("\ufeff" + LINES).encode(encoding))
    assert read_auth_tokens(tmp_path / "tokens") == ["first", "second"]


def test_a_bad_byte_names_the_file_and_quotes_nothing(tmp_path):
    (tmp_path / "tokens").write_bytes(b"first\nsecret\xe9\n")
    for command in (
        ("serve", "--port", 0, "--http-port", 0),
        ("encode", "a", "--server", shared_server().address),
    ):
        error = run_cli(*command, "--token-file", tmp_path / "tokens", status=1).stderr
        assert b"tokens is not UTF-8 at line 2" in error
        assert b"secret" not in error
        assert b"xe9" not in error.lower()


def test_the_server_and_its_commands_read_the_same_file(tmp_path):
    tokens = tmp_path / "tokens"
    tokens.write_text(LINES, encoding="utf-16")
    with running_server("--token-file", tokens) as server:
        command = ("encode", "a", "--server", server.address)
        assert run_cli(*command, "--token-file", tokens).stdout == b"97\n"
        assert b"token" in run_cli(*command, status=1).stderr
