import pytest

from lengthmax._common.auth_tokens import read_tokens
from support.cli import run_cli
from support.server import running_server

LINES = "# clés\r\n\r\n  first \r\nsecond\r\n"


@pytest.mark.parametrize("mark", ["\ufeff", ""])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16-le", "utf-16-be"])
def test_any_encoding_that_windows_saves_is_read(tmp_path, mark, encoding):
    (tmp_path / "tokens").write_bytes((mark + LINES).encode(encoding))
    assert read_tokens(tmp_path / "tokens") == ["first", "second"]


def test_the_server_and_its_commands_read_the_same_file(tmp_path):
    tokens = tmp_path / "tokens"
    tokens.write_text(LINES, encoding="utf-16")
    with running_server("--token-file", tokens) as server:
        command = ("encode", "a", "--server", server.address)
        assert run_cli(*command, "--token-file", tokens).stdout == b"97\n"
        assert b"token" in run_cli(*command, status=1).stderr
