"""`lengthmax train` as a process: its flags, and what happens when it is killed."""

import signal
import subprocess
import sys
from dataclasses import fields

import pytest

from lengthmax import Corpus, InputError, Tokenizer, TrainSettings, train
from lengthmax.cli.train import command
from lengthmax.sharding import ShardSettings, tokenize_corpus
from support.cli import LENGTHMAX, run_cli
from support.server import wait_until
from support.shards import files_of, read_documents, write_jsonl
from support.tripwire import Tripwire


def lengthmax_after(setup):
    """The command, in a process that runs `setup` first. A `preexec_fn` is unsafe beside gRPC."""
    code = f"import os, resource, signal, sys; {setup}; os.execv(sys.argv[1], sys.argv[1:])"
    return [sys.executable, "-c", code, *LENGTHMAX]


@pytest.fixture
def source(paragraphs, tmp_path):
    (tmp_path / "corpus").mkdir()
    return write_jsonl(tmp_path / "corpus" / "text.jsonl", paragraphs[:80])


def test_every_setting_has_a_flag():
    assert {field.name for field in fields(TrainSettings)} <= {p.name for p in command.params}


def test_stdin_to_a_vocabulary_and_its_shards(source, paragraphs, tmp_path):
    output, shards = tmp_path / "vocab.json", tmp_path / "shards"
    flags = ["--format", "jsonl", "--vocab-size", 600, "--rule", "fewest", "--split-digits"]
    flags += ["--special-token", "<a>", "--memory", "1GiB", "--emit-shards", shards]
    result = run_cli("train", "-", "-o", output, *flags, stdin=source.read_bytes())
    expected = train(
        source, vocab_size=600, rule="fewest", split_digits=True, special_tokens=["<a>"]
    )
    assert result.stdout.decode() == f"{expected.id}\n"
    assert Tokenizer.load(output).id == expected.id
    assert b"tokens/char" in result.stderr
    assert read_documents(shards) == expected.encode_batch(paragraphs[:80], add_eot=True)
    assert {path.name for path in tmp_path.iterdir()} == {"corpus", "shards", "vocab.json"}


def test_a_killed_run_resumes_even_with_its_checkpoint_among_the_inputs(source, tmp_path):
    expected = train(source, vocab_size=600)
    arguments = ["train", source.parent, "-o", source.parent / "vocab.json", "--vocab-size", 600]
    wire = Tripwire(tmp_path)
    wire.set("os.rename", "*/checkpoint.json", "kill", skip=4)
    run_cli(*arguments, "--checkpoint-seconds", 0, env=wire.env, status=-signal.SIGKILL)
    refusal = run_cli(*arguments, "--vocab-size", 500, status=1).stderr
    assert b"other settings (vocab_size was 600, not 500)" in refusal
    result = run_cli(*arguments)
    assert b"Resuming from the checkpoint after step 4" in result.stderr
    assert result.stdout.decode().strip() == expected.id
    assert {path.name for path in source.parent.iterdir()} == {"text.jsonl", "vocab.json"}


def test_results_among_the_inputs_do_not_become_input(source):
    folder = source.parent
    places = {"output": folder / "vocab.json", "emit_shards": folder / "shards"}
    first = train(folder, vocab_size=300, refine_rounds=0, **places)
    assert train(folder, vocab_size=300, refine_rounds=0, **places) == first


@pytest.mark.parametrize("finished", [False, True])
def test_shards_of_other_work_are_kept_unless_overwritten(source, paragraphs, tmp_path, finished):
    shards, output, wire = tmp_path / "shards", tmp_path / "v.json", Tripwire(tmp_path)
    controls = {"vocab_size": 300, "refine_rounds": 0, "emit_shards": shards}
    arguments = ["train", source, "-o", output, "--refine-rounds", 0, "--emit-shards", shards]
    if finished:
        train(source, **controls, output=output)
    else:
        wire.set("os.rename", "*/manifest.json", "kill")
        run_cli(*arguments, "--vocab-size", 300, env=wire.env, status=-signal.SIGKILL)
    written, progress = files_of(shards), []

    for inputs, difference in [
        ({"files": write_jsonl(tmp_path / "other.jsonl", paragraphs[:9])}, "other text"),
        ({"texts": iter(paragraphs[:9])}, "other text"),
        ({"files": source, "vocab_size": 299}, r"other settings \(another vocabulary"),
    ]:
        with pytest.raises(InputError, match=difference + ".*--overwrite"):
            train(**controls | inputs, on_progress=progress.append)
    assert not progress
    with pytest.raises(InputError, match=r"another vocabulary.*is in \S*new.json") as refusal:
        train(source, **controls | {"vocab_size": 301}, output=tmp_path / "new.json")
    larger = Tokenizer.load(tmp_path / "new.json")
    assert refusal.value.tokenizer == larger
    assert files_of(shards) == written

    written, result = files_of(shards, "shard-*"), train(source, **controls)
    assert files_of(shards, "shard-*") == written
    assert read_documents(shards) == result.encode_batch(paragraphs[:80], add_eot=True)

    if finished:
        refusal = run_cli(*arguments, "--vocab-size", 301, status=1).stderr.decode()
        assert Tokenizer.load(refusal.rpartition("is in ")[2].strip()) == larger
        assert Tokenizer.load(output) == result
        run_cli(*arguments, "--vocab-size", 300)
        run_cli(*arguments, "--vocab-size", 301, "--overwrite")
        assert Tokenizer.load(output) == larger
        assert read_documents(shards) == larger.encode_batch(paragraphs[:80], add_eot=True)


def test_shards_of_other_settings_or_with_no_manifest_are_refused_before_any_work(source, tmp_path):
    shards, progress = tmp_path / "shards", []
    controls = {"vocab_size": 300, "emit_shards": shards, "on_progress": progress.append}
    settings = ShardSettings(shard_format="llmc")
    tokenize_corpus(Corpus(source), Tokenizer.from_tokens(["ab"]), shards, settings=settings)
    with pytest.raises(InputError, match=r"other settings \(--shard-format llmc"):
        train(source, **controls)
    (shards / "manifest.json").unlink()
    with pytest.raises(InputError, match="no manifest"):
        train(source, **controls)
    assert not progress


@pytest.mark.parametrize(
    ("keyword", "name", "message"),
    [
        ("output", "text.jsonl", "one of the inputs"),
        ("output", "missing/vocab.json", "no folder"),
        ("emit_shards", ".", "holds some of the inputs"),
    ],
)
def test_a_bad_destination_is_refused_before_any_work(source, keyword, name, message):
    progress = []
    with pytest.raises(InputError, match=message):
        train(
            source, vocab_size=300, on_progress=progress.append, **{keyword: source.parent / name}
        )
    assert not progress


def test_the_bundled_vocabulary_can_be_extended(tmp_path):
    output, old = tmp_path / "vocab.json", Tokenizer.default()
    flags = ["--extend", "default", "--vocab-size", old.vocab_size + 1, "--refine-rounds", 0]
    run_cli("train", "-", "-o", output, *flags, stdin=b"zqxjv " * 50)
    assert Tokenizer.load(output).learned_tokens()[:-1] == old.learned_tokens()


def test_ctrl_c_keeps_the_work_done(source, tmp_path):
    log = tmp_path / "log"
    arguments = ["train", source, "-o", tmp_path / "vocab.json", "--vocab-size", "600"]
    # A shell starts background jobs with the signal ignored.
    lengthmax = lengthmax_after("signal.signal(signal.SIGINT, signal.SIG_DFL)")
    with (
        log.open("wb") as stderr,
        subprocess.Popen(
            [*lengthmax, *arguments, "--refine-rounds", "1000"], stderr=stderr
        ) as process,
    ):
        wait_until(lambda: b"refine" in log.read_bytes())
        process.send_signal(signal.SIGINT)
    assert process.returncode == 130
    assert b"Traceback" not in log.read_bytes()
    assert [path.name for path in (tmp_path / "vocab.json.checkpoint").iterdir()] == [
        "checkpoint.json"
    ]


def test_a_disk_without_room_gives_an_error_and_damages_nothing(source, tmp_path):
    output = tmp_path / "vocab.json"
    output.write_text("an earlier result")
    lengthmax = lengthmax_after("resource.setrlimit(resource.RLIMIT_FSIZE, (10_000, 10_000))")
    result = subprocess.run(
        [*lengthmax, "train", source, "-o", output, "--vocab-size", "600"], capture_output=True
    )
    assert result.returncode == 1
    assert result.stderr.decode().splitlines()[-1].startswith(f"Error: {output}.checkpoint")
    assert output.read_text() == "an earlier result"
    assert {path.name for path in tmp_path.iterdir()} == {"corpus", "vocab.json"}


@pytest.mark.parametrize(
    ("flags", "status", "message"),
    [
        ([], 2, "Missing option '--output'"),
        (["-o", "no/such/vocab.json"], 2, "there is no folder no/such"),
        (["-o", "vocab.json", "--detach"], 2, "--detach needs --server"),
        (["-o", "vocab.json", "--overwrite"], 2, "--overwrite needs --emit-shards"),
        (["--server", "127.0.0.1:1", "--ray", "local"], 2, "--ray is for training here"),
        (["-o", "vocab.json", "--max-token-bytes", "1"], 1, "must be at least 2"),
    ],
)
def test_mistakes(source, flags, status, message):
    result = run_cli("train", source, "--vocab-size", 600, *flags, status=status)
    assert message in result.stderr.decode()
