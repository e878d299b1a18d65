"""Shards for Megatron-LM and llm.c are what readers of those formats expect."""

import pytest

from lengthmax import Corpus, Tokenizer
from lengthmax.cluster import ThreadExecutor
from lengthmax.sharding import ShardError, ShardSettings, tokenize_corpus, writers
from support.cli import run_cli
from support.shards import manifest_of, read_documents, read_llmc, read_megatron, write_jsonl

FIRST = "shard-000000-0000"
TINY = Tokenizer.from_tokens(["ab"])


@pytest.mark.parametrize("shard_format", ["megatron", "llmc"])
def test_the_command_writes_every_document(tmp_path, speeches, shard_format):
    texts, tokenizer = [*speeches[:8], "", "né 東京 🙂"], Tokenizer.default()
    source, output = write_jsonl(tmp_path / "a.jsonl", texts), tmp_path / "shards"
    flags = ["--shard-format", shard_format, "--shard-size", "30kB", "--threads", 3]
    stderr = run_cli("tokenize-corpus", source, "-o", output, *flags).stderr.decode()
    assert read_documents(output) == tokenizer.encode_batch(texts, add_eot=True)

    settings = ShardSettings(shard_format=shard_format, shard_size=30_000)
    manifest, on_one_thread = (
        tokenize_corpus(
            Corpus(source), tokenizer, path, settings=settings, executor=ThreadExecutor(1)
        )
        for path in (output, tmp_path / "again")
    )
    assert manifest == on_one_thread
    assert len(manifest.shards) > 1
    smallest = min(shard.tokens for shard in manifest.shards)
    assert (f"the smallest has {smallest:,} tokens" in stderr) == (shard_format == "llmc")


@pytest.mark.parametrize(
    ("shard_format", "vocab_size", "asked", "written"),
    [
        ("megatron", 65_499, "auto", "uint16"),
        ("megatron", 65_500, "auto", "int32"),
        ("megatron", 65_536, "uint16", "uint16"),
        ("megatron", 65_537, "auto", "int32"),
        ("megatron", 300, "uint32", "int32"),
        ("llmc", 65_536, "auto", "uint16"),
        ("llmc", 65_537, "auto", "uint32"),
    ],
)
def test_the_largest_id_survives(tmp_path, shard_format, vocab_size, asked, written):
    tokens = [f"{number:05}" for number in range(vocab_size - 258)]
    corpus, notices = Corpus.from_texts([tokens[-1], "a"]), []
    settings = ShardSettings(shard_format=shard_format, dtype=asked)
    tokenizer = Tokenizer.from_tokens(tokens)
    tokenize_corpus(corpus, tokenizer, tmp_path, settings=settings, on_notice=notices.append)
    assert manifest_of(tmp_path)["dtype"] == written
    assert read_documents(tmp_path) == [[vocab_size - 1, 256], [97, 256]]
    assert ("Llama 3" in "".join(notices)) == (written == "uint32")


@pytest.mark.parametrize(
    ("shard_format", "limit"),
    [("megatron", "MAX_MEGATRON_DOCUMENT_TOKENS"), ("llmc", "MAX_LLMC_SHARD_TOKENS")],
)
def test_a_count_that_the_format_cannot_hold_is_refused(tmp_path, monkeypatch, shard_format, limit):
    assert getattr(writers, limit) == 2**31 - 1
    monkeypatch.setattr(writers, limit, 10)
    settings = ShardSettings(shard_format=shard_format)
    with pytest.raises(ShardError, match="--documents or --separator"):
        tokenize_corpus(Corpus.from_texts(["x" * 10]), TINY, tmp_path, settings=settings)
    assert not list(tmp_path.iterdir())
    manifest = tokenize_corpus(Corpus.from_texts(["x" * 9]), TINY, tmp_path, settings=settings)
    assert manifest.tokens == 10


def test_our_own_files_are_neither_and_are_not_mixed_with_them(tmp_path):
    corpus = Corpus.from_texts(["ab" * 600])
    tokenize_corpus(corpus, TINY, tmp_path)
    with pytest.raises(AssertionError, match="not a Megatron index"):
        read_megatron(tmp_path / FIRST)
    with pytest.raises(AssertionError, match=r"not an llm\.c file"):
        read_llmc(tmp_path / f"{FIRST}.bin")
    settings = ShardSettings(shard_format="llmc")
    with pytest.raises(ShardError, match=r"other settings \(--shard-format bin"):
        tokenize_corpus(corpus, TINY, tmp_path, settings=settings)
    tokenize_corpus(corpus, TINY, tmp_path, settings=settings, overwrite=True)
    assert read_documents(tmp_path) == [[258] * 600 + [256]]
