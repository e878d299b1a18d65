import json

import pytest

from lengthmax import Tokenizer
from support.cli import run_cli
from support.server import shared_server

TEXT = "one of the né 東京\r\n\0".encode() + b"\xff"


@pytest.fixture(params=["local", "server"])
def where(request):
    return [] if request.param == "local" else ["--server", shared_server().address]


@pytest.fixture
def small(tmp_path):
    Tokenizer.from_tokens(["one of", " the"]).save(tmp_path / "small.json")
    return ["--vocab", tmp_path / "small.json"]


def test_any_bytes_round_trip_through_pipes(where):
    ids = run_cli("encode", *where, stdin=TEXT).stdout
    assert list(map(int, ids.split())) == Tokenizer.default().encode(TEXT)
    assert run_cli("decode", *where, stdin=ids).stdout == TEXT
    shown = run_cli("encode", "--show", *where, stdin=TEXT).stdout
    assert shown.count(b"|") == len(ids.split()) - 1


def test_show_colours_tokens_and_disarms_control_characters(small):
    assert run_cli("encode", "--show", *small, "one of the\x1b").stdout == b"one of| the|\\x1b\n"
    coloured = run_cli("encode", "--show", "--color", *small, "one of the").stdout
    assert coloured.count(b"\x1b[48;5;") == 2


def test_options(small):
    flags = ["--allow-special", "<pad>", "--add-eot"]
    assert run_cli("encode", *small, *flags, "one of<pad>").stdout == b"258 257 256\n"
    assert run_cli("encode", *small, "--count", "one of the").stdout == b"2\n"
    skipping = run_cli("decode", *small, "--skip-special", "--skip-unknown", "[258,256,", "999]")
    assert (skipping.stdout, b"999 at index 2" in skipping.stderr) == (b"one of", True)
    assert run_cli("decode", *small, stdin="258 259\r\n".encode("utf-16")).stdout == b"one of the"


def test_json_output_is_decoded_only_with_its_vocabulary(small):
    record = run_cli("encode", "--json", *small, "one of").stdout
    assert json.loads(record)["ids"] == [258]
    assert run_cli("decode", *small, stdin=record).stdout == b"one of"
    assert b"belong to vocabulary" in run_cli("decode", stdin=record, status=1).stderr


@pytest.mark.parametrize("command", [["decode"], ["encode", "--chat"]])
@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"[\n1\xe9]", b"in.json is not UTF-8 at line 2"),
        ("[\n\n1]".encode("utf-16")[:-1], b"in.json is not UTF-16-LE at line 3"),
    ],
)
def test_a_bad_byte_names_its_file_and_line(tmp_path, small, command, content, message):
    (tmp_path / "in.json").write_bytes(content)
    assert message in run_cli(*command, *small, "--file", tmp_path / "in.json", status=1).stderr


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["decode", "5", "x"], b"'x' at index 1"),
        (["decode", "5", "50000"], b"id 50000 at index 1"),
        (["encode", "--vocab", "missing.json", "a"], b"missing.json: No such file"),
        (["encode", "--vocab", __file__, "a"], b"not a lengthmax vocabulary"),
    ],
)
def test_mistakes_get_one_line(arguments, message):
    error = run_cli(*arguments, status=1).stderr
    assert message in error
    assert error.count(b"\n") == 1
