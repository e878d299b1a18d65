"""A new run passes over side files. A run of 0.1.0, which read them, keeps its choice."""

import os
import shutil
from pathlib import Path

import pytest

from lengthmax import Corpus, ReadOptions, Tokenizer
from lengthmax.sharding import ShardError, ShardSettings, tokenize_corpus
from support.cli import run_cli
from support.shards import manifest_of, read_documents, write_jsonl

# What 0.1.0 made of `dataset`, finished and stopped after its first split.
RELEASED = Path(__file__).parents[1] / "fixtures" / "shards-v1-side-files"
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
def test_a_released_run_keeps_its_files(dataset, tmp_path, state):
    output = shutil.copytree(RELEASED / state, tmp_path / "shards")
    written = {path: path.stat().st_mtime_ns for path in output.glob("shard-*")}
    manifest, said = run(Corpus(dataset), output)
    assert written == {path: path.stat().st_mtime_ns for path in written}
    assert manifest_of(RELEASED / "finished").items() <= manifest_of(output).items()
    assert read_documents(output)[0] == TOKENIZER.encode(CARD, add_eot=True)
    assert manifest.plain_specials == {"<eot>": 1, "<pad>": 1}
    assert "'<eot>' (1)" in said
    assert Corpus(dataset).passed_over_notice() not in said

    with pytest.raises(ShardError, match="changed inputs"):
        run(Corpus(dataset, ReadOptions(exclude=("README.md",))), output)
    run(Corpus(dataset), output, overwrite=True)
    assert read_documents(output) == TOKENIZER.encode_batch(TEXTS, add_eot=True)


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
