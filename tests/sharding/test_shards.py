"""Shards hold exactly the tokenizer's ids, whatever the input, the threads or the interruptions."""

import gzip
import json
import os
import shutil
import signal
import subprocess
from itertools import cycle
from pathlib import Path

import pytest

from lengthmax import Tokenizer
from lengthmax.cluster import ThreadExecutor
from lengthmax.corpus import Corpus, CorpusError, ReadOptions, batches
from lengthmax.sharding import Manifest, ShardError, ShardSettings, api, tokenize_corpus
from lengthmax.sharding.shard_folder import ShardFolder
from support.cli import LENGTHMAX, run_cli
from support.server import wait_until
from support.shards import files_of, manifest_of, read_documents, write_jsonl
from support.tripwire import Tripwire

FIXTURES = Path(__file__).parents[1] / "fixtures"
SMALL = ShardSettings(shard_size=100_000)
TOKENS = [b"ab", b"abab", b"ba", b"b a", b"a" * 20, b"aaa"]

pytestmark = pytest.mark.filterwarnings("ignore::lengthmax.sharding.ShardWarning")


@pytest.fixture(scope="module")
def tokenizer():
    return Tokenizer.default()


@pytest.fixture(scope="module")
def texts(speeches):
    return [*speeches[:30], "", "spelled <eot> is text", "né 東京 🙂"]


@pytest.fixture
def source(tmp_path, texts):
    return write_jsonl(tmp_path / "corpus.jsonl", texts)


def expected(tokenizer, texts):
    return [[*tokenizer.encode(text), tokenizer.eot_id] for text in texts]


def gzipped(path):
    target = path.with_suffix(".jsonl.gz")
    target.write_bytes(gzip.compress(path.read_bytes(), 1))
    return target


@pytest.mark.parametrize("shard_format", ["bin", "parquet"])
@pytest.mark.parametrize("compress", [False, True])
def test_shards_equal_encode_with_any_number_of_threads(
    tmp_path, source, texts, tokenizer, shard_format, compress
):
    corpus = Corpus(gzipped(source) if compress else source)
    settings = ShardSettings(shard_size=300_000, shard_format=shard_format)
    first, second = (
        tokenize_corpus(
            corpus, tokenizer, tmp_path / str(n), settings=settings, executor=ThreadExecutor(n)
        )
        for n in (1, 7)
    )
    assert first == second == Manifest.load(tmp_path / "7")
    assert len(first.shards) > 1
    assert first.text_bytes == sum(len(text.encode()) for text in texts)
    assert read_documents(tmp_path / "7") == expected(tokenizer, texts)


@pytest.mark.parametrize("rule", ["longest", "fewest", "words"])
@pytest.mark.parametrize("shard_format", ["bin", "parquet", "megatron", "llmc"])
def test_a_long_document_is_encoded_as_a_whole(tmp_path, monkeypatch, rule, shard_format):
    monkeypatch.setattr(batches, "PIECE_BYTES", 37)
    tokenizer = Tokenizer.from_tokens(TOKENS, rule=rule)
    texts = ["ab" * 900, "b", "a" * 9500, "ab ab aaa " * 300, "", "é" * 99]
    settings = ShardSettings(shard_size=2000, shard_format=shard_format)
    tokenize_corpus(Corpus.from_texts(texts), tokenizer, tmp_path, settings=settings)
    assert read_documents(tmp_path) == expected(tokenizer, texts)


def test_documents_keep_their_order_as_threads_come_and_go(tmp_path, monkeypatch, texts, tokenizer):
    shares = cycle([1, 1, 4, 4, 4, 4, 2, 2, 1, 3])
    monkeypatch.setattr(api._WorkerPool, "share_of_cores", lambda _: next(shares))
    monkeypatch.setattr(batches, "PIECE_BYTES", 3000)
    texts = [text[:size] for text in texts for size in (10, 2000, 7000)]
    source = write_jsonl(tmp_path / "in.jsonl", texts)
    tokenize_corpus(Corpus(source), tokenizer, tmp_path / "out")
    assert read_documents(tmp_path / "out") == tokenizer.encode_batch(texts, add_eot=True)


def test_a_large_vocabulary_gets_wide_ids(tmp_path):
    tokenizer = Tokenizer.from_tokens(f"{number:05}" for number in range(66_000))
    corpus = Corpus.from_texts(["65999"])
    with pytest.raises(ShardError, match="--dtype uint32"):
        tokenize_corpus(corpus, tokenizer, tmp_path, settings=ShardSettings(dtype="uint16"))
    assert tokenize_corpus(corpus, tokenizer, tmp_path).plan.dtype == "uint32"
    assert read_documents(tmp_path) == [[tokenizer.vocab_size - 1, tokenizer.eot_id]]


@pytest.mark.parametrize("compress", [False, True])
def test_a_killed_run_resumes_without_redoing_finished_shards(
    tmp_path, source, texts, tokenizer, compress
):
    source, output = gzipped(source) if compress else source, tmp_path / "shards"
    arguments = ["tokenize-corpus", source, "-o", output, "--shard-size", "50kB", "--threads", "1"]
    tripwire = Tripwire(tmp_path)
    tripwire.set("os.rename", "*/split-*.json", "kill", skip=5)
    run_cli(*arguments, env=tripwire.env, status=-signal.SIGKILL)
    assert not (output / "manifest.json").exists()
    finished = dict(
        sorted(files_of(output, "shard-*").items())[:-2]
    )  # the last shard has no record
    assert len(finished) >= 6

    run_cli(*arguments)
    assert finished.items() <= files_of(output, "shard-*").items()
    assert read_documents(output) == expected(tokenizer, texts)


def test_a_full_disk_loses_nothing_and_a_damaged_shard_is_redone(
    tmp_path, source, texts, tokenizer, monkeypatch
):
    output, fsync = tmp_path / "shards", os.fsync

    def fsync_until_full(descriptor):
        if len(list(output.glob("shard-*"))) >= 8:
            raise OSError(28, "No space left on device")
        fsync(descriptor)

    def run():
        executor = ThreadExecutor(1)
        tokenize_corpus(Corpus(source), tokenizer, output, settings=SMALL, executor=executor)

    with monkeypatch.context() as patch, pytest.raises(OSError, match="No space"):
        patch.setattr(os, "fsync", fsync_until_full)
        run()
    damaged = output / "shard-000001-0000.bin"
    damaged.write_bytes(damaged.read_bytes()[::-1])
    run()
    assert read_documents(output) == expected(tokenizer, texts)


def test_other_work_in_the_folder_is_kept_unless_overwritten(tmp_path, source, texts, tokenizer):
    output = tmp_path / "shards"
    first = tokenize_corpus(Corpus(source), tokenizer, output, settings=SMALL)
    before = files_of(output, "shard-*")
    assert tokenize_corpus(Corpus(source), tokenizer, output, settings=SMALL) == first
    with pytest.raises(ShardError, match=r"another vocabulary.*--overwrite"):
        tokenize_corpus(Corpus(source), Tokenizer.from_tokens(TOKENS), output, settings=SMALL)
    with pytest.raises(ShardError, match="--shard-size 100000"):
        tokenize_corpus(Corpus(source), tokenizer, output)
    with pytest.raises(ShardError, match=r"other settings \(no --text-column\)"):
        by_title = Corpus(source, ReadOptions(text_column="title"))
        tokenize_corpus(by_title, tokenizer, output, settings=SMALL)
    write_jsonl(source, texts[:2])
    with pytest.raises(ShardError, match="other text"):
        tokenize_corpus(Corpus(source), tokenizer, output, settings=SMALL)
    assert files_of(output, "shard-*") == before
    tokenize_corpus(Corpus(source), tokenizer, output, overwrite=True)
    assert read_documents(output) == expected(tokenizer, texts[:2])


def test_text_that_is_read_once_is_refused_late_only_for_itself(tmp_path, tokenizer):
    def never_read():
        pytest.fail("the settings are to be checked first")
        yield

    tokenize_corpus(Corpus.from_texts(["some text"]), tokenizer, tmp_path)
    with pytest.raises(ShardError, match="other settings"):
        tokenize_corpus(Corpus.from_texts(never_read()), tokenizer, tmp_path, settings=SMALL)
    with pytest.raises(ShardError, match="other text"):
        tokenize_corpus(Corpus.from_texts(["more text"]), tokenizer, tmp_path)
    assert read_documents(tmp_path) == expected(tokenizer, ["some text"])


def test_shards_inside_the_input_folder_do_not_become_input(tmp_path, tokenizer):
    (tmp_path / "a.txt").write_text("some text")
    output = tmp_path / "shards"
    first = tokenize_corpus(Corpus(tmp_path), tokenizer, output)
    assert tokenize_corpus(Corpus(tmp_path), tokenizer, output) == first
    with pytest.raises(ShardError, match="holds some of the inputs"):
        tokenize_corpus(Corpus(output.glob("shard-*")), tokenizer, output, overwrite=True)
    with pytest.raises(ShardError, match="holds some of the inputs"):
        tokenize_corpus(Corpus(output), tokenizer, output, overwrite=True)
    only_side_files = Corpus(tmp_path, ReadOptions(exclude=["a.txt"]))
    with pytest.raises(CorpusError, match="no documents there"):
        tokenize_corpus(only_side_files, tokenizer, output, overwrite=True)
    assert read_documents(output) == expected(tokenizer, ["some text"])


def test_damage_to_a_finished_folder_is_noticed(tmp_path, tokenizer):
    corpus = Corpus.from_texts(["some text"])
    shard = tmp_path / tokenize_corpus(corpus, tokenizer, tmp_path).shards[0].data.path
    shard.write_bytes(bytes(shard.stat().st_size))
    with pytest.raises(ShardError, match=r"checksum.*--overwrite"):
        tokenize_corpus(corpus, tokenizer, tmp_path)


def test_overwriting_spares_the_manifest_of_another_program(tmp_path, tokenizer):
    corpus, manifest = Corpus.from_texts(["some text"]), tmp_path / "manifest.json"
    manifest.write_text('{"name": "mine"}')
    with pytest.raises(ShardError, match="not from lengthmax"):
        tokenize_corpus(corpus, tokenizer, tmp_path, overwrite=True)
    assert manifest.read_text() == '{"name": "mine"}'
    manifest.write_text('{"format": "lengthmax-sh')
    assert tokenize_corpus(corpus, tokenizer, tmp_path, overwrite=True).documents == 1


def test_after_bad_input_the_corrected_command_just_works(tmp_path, tokenizer):
    source, output = tmp_path / "a.jsonl", tmp_path / "shards"
    source.write_text('{"text": "a"}\n{"text": null}\n')
    with pytest.raises(CorpusError, match="line 2"):
        tokenize_corpus(Corpus(source), tokenizer, output)
    corpus = Corpus(source, ReadOptions(skip_invalid=True))
    assert tokenize_corpus(corpus, tokenizer, output).skipped_records == 1


def test_refusals(tmp_path, source, tokenizer):
    output = tmp_path / "shards"
    with pytest.raises(ShardError, match="no documents"):
        tokenize_corpus(Corpus.from_texts([]), tokenizer, output)
    with pytest.raises(ShardError, match="holds some of the inputs"):
        tokenize_corpus(Corpus(source), tokenizer, tmp_path)
    with ShardFolder(output).locked(), pytest.raises(ShardError, match="another run"):
        tokenize_corpus(Corpus(source), tokenizer, output)


def test_the_command_reads_standard_input(tmp_path):
    tokenizer, output = Tokenizer.from_tokens(TOKENS), tmp_path / "shards"
    tokenizer.save(tmp_path / "vocab.json")
    result = run_cli(
        *["tokenize-corpus", "-", "--vocab", tmp_path / "vocab.json", "--output", output],
        *["--separator", r"\n\n", "--encoding", "cp1252", "--dtype", "uint32"],
        stdin="abab\n\né".encode("cp1252"),
    )
    assert tokenizer.id in result.stdout.decode()
    assert b"100%" in result.stderr
    assert manifest_of(output)["vocabulary_id"] == tokenizer.id
    assert read_documents(output) == expected(tokenizer, ["abab", "é"])


def test_ctrl_c_leaves_no_half_written_file(tmp_path):
    source, output = tmp_path / "endless.txt.gz", tmp_path / "shards"
    source.write_bytes(gzip.compress(b"some text " * 1_000_000) * 1000)
    command = [*LENGTHMAX, "tokenize-corpus", source, "-o", output]
    with subprocess.Popen(command, stderr=subprocess.PIPE) as process:
        wait_until(lambda: list(output.glob(".shard-*")))
        process.send_signal(signal.SIGINT)
        assert process.stderr.read().endswith(b"Interrupted.\n")
    assert process.returncode == 130
    assert not list(output.glob("*shard-*"))


def test_a_version_1_folder_opens_and_a_newer_one_is_refused(tmp_path):
    output = shutil.copytree(FIXTURES / "shards-v1", tmp_path / "shards")
    tokenizer = Tokenizer.from_tokens(TOKENS)
    assert tokenize_corpus(Corpus.from_texts(["abab a", "ba"]), tokenizer, output).tokens == 6
    assert read_documents(output) == expected(tokenizer, ["abab a", "ba"])
    (output / "manifest.json").write_text(json.dumps({**manifest_of(output), "version": 2}))
    with pytest.raises(ShardError, match="version 2: upgrade"):
        Manifest.load(output)


def test_a_version_1_run_resumes(tmp_path):
    output = shutil.copytree(FIXTURES / "shards-v1-unfinished", tmp_path / "shards")
    before, tokenizer = files_of(output, "shard-*"), Tokenizer.from_tokens(TOKENS)
    tokenize_corpus(Corpus.from_texts(["abab a", "ba"]), tokenizer, output)
    assert files_of(output, "shard-*") == before
    assert read_documents(output) == expected(tokenizer, ["abab a", "ba"])
