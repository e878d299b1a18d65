"""A new run passes over side files. A stored run keeps its choice. Never regenerate a fixture."""

import json
import os
import shutil
from pathlib import Path

import pytest

from lengthmax import Corpus, ReadOptions, Tokenizer
from lengthmax._migration.shards import as_0302ff6_read
from lengthmax.sharding import ShardError, ShardSettings, tokenize_corpus
from support.cli import run_cli
from support.shards import files_of, manifest_of, read_documents, write_jsonl

# Its folders hold what was made of `dataset`, finished or stopped after the first shard.
FIXTURES = Path(__file__).parents[1] / "fixtures"
BY_0302FF6 = FIXTURES / "shards-v1-side-files"
TOKENIZER = Tokenizer.from_tokens(["ab" * 10, "ba" * 10])
CARD = "# A dataset card that spells <eot>\n"
TEXTS = ["ab" * 470, "ba" * 470 + "<pad>"]


@pytest.fixture
def dataset(tmp_path):
    folder = tmp_path / "dataset"
    folder.mkdir()
    (folder / "README.md").write_text(CARD)
    (folder / "_SUCCESS").touch()
    for number, text in enumerate(TEXTS):
        write_jsonl(folder / f"part-{number}.jsonl", [text])
    return backdated(folder)


def backdated(folder):
    for path in folder.iterdir():
        os.utime(path, (0, 1_700_000_000))
    return folder


def run(corpus, output, shard_format="bin", **options):
    """The manifest, and all that was said."""
    said, settings = [], ShardSettings(shard_size=1000, shard_format=shard_format)
    options |= {"on_notice": said.append, "on_warning": said.append}
    return tokenize_corpus(corpus, TOKENIZER, output, settings=settings, **options), "\n".join(said)


def test_the_command_says_what_it_passed_over(dataset, tmp_path):
    stderr = run_cli("tokenize-corpus", dataset, "-o", tmp_path / "shards").stderr.decode()
    assert stderr.count(Corpus(dataset).passed_over_notice()) == 1
    assert read_documents(tmp_path / "shards") == Tokenizer.default().encode_batch(
        TEXTS, add_eot=True
    )


@pytest.mark.parametrize("state", ["unfinished", "finished"])
def test_a_run_of_0302ff6_keeps_its_files(dataset, tmp_path, state):
    output = shutil.copytree(BY_0302FF6 / state, tmp_path / "shards")
    written = files_of(output, "shard-*")
    manifest, said = run(Corpus(dataset), output)
    assert written.items() <= files_of(output).items()
    assert manifest_of(BY_0302FF6 / "finished").items() <= manifest_of(output).items()
    assert read_documents(output) == TOKENIZER.encode_batch([CARD, *TEXTS], add_eot=True)
    assert manifest.plain_specials is None
    assert Corpus(dataset).passed_over_notice() not in said
    assert run(Corpus(dataset), output)[0] == manifest

    with pytest.raises(ShardError, match="read with other options"):
        run(Corpus(dataset, ReadOptions(exclude=("README.md",))), output)
    run(Corpus(dataset), output, overwrite=True)
    assert read_documents(output) == TOKENIZER.encode_batch(TEXTS, add_eot=True)


@pytest.mark.parametrize(
    "name", ["shards-b72b77b/card-and-specials", "shards-b72b77b/finished", "shards-read-options"]
)
def test_a_later_run_resumes_only_under_its_own_command(dataset, tmp_path, name):
    output = shutil.copytree(FIXTURES / name, tmp_path / "shards")
    before, written = files_of(output), files_of(output, "shard-*")
    with pytest.raises(ShardError, match=r"other settings \(--allow-special '<pad>'\)"):
        run(Corpus(dataset), output)
    (dataset / "part-0.jsonl").touch()
    with pytest.raises(ShardError, match="other text"):
        run(Corpus(dataset), output, allowed_special=["<pad>"])
    assert files_of(output) == before

    run(Corpus(backdated(dataset)), output, allowed_special=["<pad>"])
    assert written.items() <= files_of(output).items()
    ids = TOKENIZER.encode_batch(TEXTS, add_eot=True, allowed_special=["<pad>"])
    assert read_documents(output) == ids


def test_an_empty_file_keeps_the_split_that_b72b77b_gave_it(dataset, tmp_path):
    (dataset / "README.md").unlink()
    texts = [2 * text for text in TEXTS]
    for number, text in enumerate(texts):
        write_jsonl(dataset / f"part-{number}.jsonl", [text])
    output = shutil.copytree(FIXTURES / "shards-b72b77b/empty-first-split", tmp_path / "shards")
    written = files_of(output, "shard-*")
    run(Corpus(backdated(dataset)), output)
    assert written.items() <= files_of(output).items()
    assert read_documents(output) == TOKENIZER.encode_batch(texts, add_eot=True)


def test_a_run_of_0302ff6_that_took_records_for_text_is_refused(dataset, tmp_path):
    # Of the same name, size and time as the card, so that the fingerprint holds.
    (dataset / "README.md").write_text('[{"text": "a"}]'.ljust(len(CARD)))
    output = shutil.copytree(BY_0302FF6 / "unfinished", tmp_path / "shards")
    before = files_of(output)
    with pytest.raises(ShardError, match=r"found other text in \S*README\.md"):
        run(Corpus(backdated(dataset)), output)
    assert files_of(output) == before


@pytest.mark.parametrize(
    ("name", "content", "document"),
    [
        ("a.txt", json.dumps([{"text": "a"}], indent=1), None),
        ("a.wet", "WARC/1.0\r\nWARC-Type: conversion\r\nContent-Length: 1\r\n\r\na\r\n\r\n", None),
        ("a.psv", "id|text\n1|a", None),
        ("a.tsv", 'id\ttext\n1\t"a\n2\tb"\n', "a\n2\tb"),
        ("records", '{"text": "a"}\n', "a"),
    ],
)
def test_what_0302ff6_read(tmp_path, name, content, document):
    (tmp_path / name).write_bytes(content.encode())
    assert list(as_0302ff6_read(Corpus(tmp_path)).documents()) == [(document or content).encode()]


def test_side_files_that_appear_later_spoil_no_run(tmp_path):
    folder, output = tmp_path / "dataset", tmp_path / "shards"
    folder.mkdir()
    write_jsonl(folder / "part-0.jsonl", TEXTS)
    first, _ = run(Corpus(folder), output)
    for name, text in [("_SUCCESS", ""), ("README.md", CARD)]:
        (folder / name).write_text(text)
        assert run(Corpus(folder), output)[0] == first


@pytest.mark.parametrize("shard_format", ["bin", "parquet"])
def test_shards_among_notes_do_not_change_what_is_a_document(tmp_path, shard_format):
    for name in ("README.md", "notes.txt"):
        (tmp_path / name).write_text("some text")
    first, _ = run(Corpus(tmp_path), tmp_path / "shards", shard_format)
    assert first.documents == 2
    again, said = run(Corpus(tmp_path), tmp_path / "shards", shard_format)
    assert again == first
    assert said == "Keeping the finished run, with the files that it chose (2)."
