"""Folders and new formats through the commands and a server, and what the terminal is sent."""

import json
import os
import re

import pytest
from click.testing import CliRunner

import lengthmax
from lengthmax.cli import main
from lengthmax.errors import printable
from support.datasets import CARD, PNG, arrow_stream, jsonl, parquet, write_tree
from support.server import running_server

SMALL = ("--vocab-size", 400, "--refine-rounds", 0)
ESCAPES = "\x1b]0;x\x07\u202e"


def run(*arguments, status=0, stdin=None):
    result = CliRunner().invoke(main, list(map(str, arguments)), stdin, catch_exceptions=False)
    assert result.exit_code == status, result.output
    return result


def id_of(texts):
    return lengthmax.train(texts=texts, vocab_size=400, refine_rounds=0).id


@pytest.fixture(scope="module")
def texts(speeches):
    return [speech[:2000] for speech in speeches[:6]]


@pytest.fixture(scope="module")
def root(tmp_path_factory):
    return tmp_path_factory.mktemp("root")


@pytest.fixture(scope="module")
def server(root, tmp_path_factory):
    state = tmp_path_factory.mktemp("state")
    with running_server("--state-dir", state, "--corpus-dir", root) as server:
        yield ("--server", server.address, "--store-only")


def test_a_server_reads_a_folder_of_its_own(server, root, texts):
    chats = [[{"content": text}] for text in texts]
    files = {
        "README.md": CARD,
        "a.arrow": arrow_stream(messages=chats[:3]),
        "b.json": json.dumps([{"messages": chat} for chat in chats[3:]], indent=1),
        "test.jsonl": jsonl("held out"),
    }
    write_tree(root / "chats", files)
    flags = ("--text-column", "messages[].content", "--exclude", "test.*", "--no-upload")
    result = run("train", "chats", *flags, *SMALL, *server)
    assert result.stdout.strip() == id_of(texts)
    assert "Passed over 2 files" in result.stderr


def test_an_uploaded_repository_gives_the_local_vocabulary(server, tmp_path, texts):
    source = {
        "a/__init__.py": texts[0],
        "b/__init__.py": texts[1],
        "package.json": json.dumps({"description": texts[2]}),
        "web/package.json": json.dumps({"text": texts[3]}, indent=2),
    }
    write_tree(tmp_path, source | {"logo.png": PNG, "skip.txt": texts[4]})
    result = run("train", tmp_path, "--exclude", "skip.*", *SMALL, *server)
    assert result.stdout.strip() == id_of(list(source.values()))
    assert result.stderr.count("Passed over 2 files") == 1


def test_loadtest_says_what_it_passed_over(server, tmp_path, texts):
    write_tree(tmp_path, {"a.txt": texts[0], "a.png": PNG})
    result = run("loadtest", tmp_path, *server[:2], "--duration", 0.2, "--warmup", 0)
    assert "Passed over 1 file" in result.stderr


def test_eval_reads_an_array_from_stdin_and_says_what_it_passed_over(tmp_path):
    write_tree(tmp_path, {"a.jsonl": '{"body": "a"}', "a.png": PNG})
    array = json.dumps([{"body": "b"}, {"body": "c"}], indent=1)
    result = run("eval", tmp_path, "-", "--text-column", "body", "--json", "-", stdin=array)
    assert json.loads(result.stdout)["total"]["documents"] == 3
    assert "Passed over 1 file: 1 image (a.png)." in result.stderr


def test_printable():
    name = os.fsdecode(b"caf\xe9")
    assert printable(f"é\\ {ESCAPES}\n\x9b{name}") == r"é\ \x1b]0;x\x07\u202e\n\x9bcaf\xe9"


@pytest.mark.parametrize(
    ("files", "flags", "status"),
    [
        ({f"{ESCAPES}.jsonl": "{"}, [], 1),
        ({f"{ESCAPES}\udce9.png": PNG, f"{ESCAPES}.txt": "a"}, [], 0),
        ({f"{ESCAPES}.jsonl": jsonl("a", None)}, ["--skip-invalid"], 0),
        ({"a.parquet": parquet(text=[{ESCAPES: 1}])}, [], 1),
        ({"a.jsonl": json.dumps({ESCAPES: "a"})}, [], 1),
        ({"a.txt": "a"}, ["--vocab", ESCAPES], 1),
        ({"a.txt": "a"}, ["--html", f"{ESCAPES}/a.html"], 2),
    ],
)
def test_names_and_data_reach_the_terminal_escaped(tmp_path, caplog, files, flags, status):
    shown = run("eval", write_tree(tmp_path, files), *flags, status=status).output + caplog.text
    assert r"\x1b]0;x" in shown
    assert not re.search("[\x1b\x07\u202e]", shown)
