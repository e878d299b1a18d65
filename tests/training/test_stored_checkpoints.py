"""Checkpoints of every version resume. Never regenerate their fixtures."""

import json
import shutil
from dataclasses import asdict
from pathlib import Path

import pytest

from lengthmax import InputError, train
from lengthmax._migration import checkpoint as migration
from lengthmax.corpus import ReadOptions
from lengthmax.training import TrainingCancelledError, TrainSettings

FIXTURES = Path(__file__).parents[1] / "fixtures"
CONTROLS = {"vocab_size": 330, "refine_rounds": 2, "special_tokens": ["<|end|>"]}
GROWN_BY_0302FF6 = "half-done-v1/checkpoints/grown/checkpoint.json"
REFINING_BY_0302FF6 = "half-done-v1/checkpoints/refining/checkpoint.json"
REFINING_BY_B72B77B = "checkpoints-b72b77b/refining.json"
VERSION_2 = "checkpoint-v2.json"


@pytest.fixture
def corpus(tmp_path):
    """Forty records, and a dataset card that 0302ff6 read as one more document."""
    return shutil.copytree(FIXTURES / "half-done-v1" / "corpus", tmp_path / "corpus")


def checkpoint(name, folder):
    folder.mkdir(exist_ok=True)
    return shutil.copy(FIXTURES / name, folder / "checkpoint.json")


def state_of(path):
    return json.loads(path.read_text())["state"]


def run(corpus, path, **controls):
    said = []
    result = train(
        corpus,
        checkpoint_dir=path.parent,
        on_notice=said.append,
        on_warning=said.append,
        **{**CONTROLS, **controls},
    )
    return result, "\n".join(said)


def add_a_record(corpus):
    with (corpus / "data" / "train.jsonl").open("a") as file:
        file.write('{"text": "One more."}\n')


@pytest.mark.parametrize(
    ("name", "controls", "step", "id"),
    [
        (
            "checkpoints-b72b77b/preset.json",
            {"preset": "model", "joins": ["= "]},
            3,
            "98fa3625894f47c649f80e46333071be",
        ),
        (REFINING_BY_B72B77B, {}, 4, "1d4b11ec789db51c51241e5c5ad5625c"),
        (VERSION_2, {}, 4, "1d4b11ec789db51c51241e5c5ad5625c"),
    ],
)
def test_a_run_ends_with_the_id_that_its_release_gave(corpus, tmp_path, name, controls, step, id):
    result, said = run(corpus, checkpoint(name, tmp_path), **controls)
    assert f"Resuming from the checkpoint after step {step} of" in said
    assert result.id == id


def test_a_run_of_b72b77b_resumes_between_two_phases_of_growing(tmp_path):
    texts = [" ".join(str(n * k % 997) for k in range(1, 60)) for n in range(1, 200)]
    path = checkpoint("checkpoints-b72b77b/growing.json", tmp_path)
    result, said = run(None, path, texts=texts, vocab_size=1900, refine_rounds=0, special_tokens=[])
    assert "after step 1 of 2" in said
    assert result.id == "35182223fd338b5613a51431d9cca9f6"


@pytest.mark.parametrize(("name", "step"), [(GROWN_BY_0302FF6, 1), (REFINING_BY_0302FF6, 4)])
def test_a_run_of_0302ff6_goes_on_from_its_tokens(corpus, tmp_path, name, step):
    path = checkpoint(name, tmp_path)
    before = state_of(path)
    with pytest.raises(TrainingCancelledError):
        run(corpus, path, checkpoint_seconds=0, cancelled=lambda: state_of(path) != before)
    after = state_of(path)
    assert (after["steps_done"], len(after["grown"])) == (step + 1, 330 - 259)
    assert set(after["grown"]) <= set(before["strings"]) <= set(after["strings"])

    result, said = run(corpus, path)
    assert f"after step {step + 1} of 13" in said
    assert result.vocab_size == 330
    assert result == run(corpus, checkpoint(name, tmp_path / "unbroken"))[0]


@pytest.mark.parametrize(("name", "exclude"), [("padded", ()), ("padded.txt", "padded.txt")])
def test_a_run_of_0302ff6_goes_on_without_a_file_that_counts_as_binary(
    corpus, tmp_path, name, exclude
):
    """It read records that are padded with NULs as text."""
    path = checkpoint("checkpoint-v1-padded.json", tmp_path)
    options = ReadOptions(exclude=exclude)
    (corpus / name).write_bytes(b"b record".ljust(32, b"\0") * 9)
    with pytest.raises(InputError, match="made with other text"):
        run(corpus, path, read_options=options)
    (corpus / name).write_bytes(b"a record".ljust(32, b"\0") * 9)
    result, said = run(corpus, path, read_options=options)
    assert "Resuming from the checkpoint after step 1" in said
    assert result.vocab_size == 330


@pytest.mark.parametrize("name", [REFINING_BY_0302FF6, REFINING_BY_B72B77B, VERSION_2])
def test_another_command_is_refused_and_changes_nothing(corpus, tmp_path, name):
    path = checkpoint(name, tmp_path / "run")
    with pytest.raises(InputError, match="made with other settings"):
        run(corpus, path, max_token_bytes=20)
    add_a_record(corpus)
    with pytest.raises(InputError, match="made with other text"):
        run(corpus, path)
    assert list(path.parent.iterdir()) == [path]
    assert path.read_bytes() == (FIXTURES / name).read_bytes()


def test_an_adopted_checkpoint_of_0302ff6_resumes_on_text_that_reads_differently(corpus, tmp_path):
    path = checkpoint(REFINING_BY_0302FF6, tmp_path)
    migration.adopt(path)
    once = path.read_bytes()
    migration.adopt(path)
    assert path.read_bytes() == once
    add_a_record(corpus)
    result, said = run(corpus, path)
    assert "Resuming from the checkpoint after step 4" in said
    assert result.vocab_size == 330


def test_an_adopted_checkpoint_of_b72b77b_still_needs_its_text(corpus, tmp_path):
    path = checkpoint(REFINING_BY_B72B77B, tmp_path)
    migration.adopt(path)
    with pytest.raises(InputError, match="other text"):
        run(None, path, texts=["Not the corpus."])
    assert run(corpus, path)[0].id == "1d4b11ec789db51c51241e5c5ad5625c"


def test_only_an_intact_checkpoint_of_version_1_is_adopted(tmp_path):
    path = tmp_path / "checkpoint.json"
    migration.adopt(path)
    assert not path.exists()
    altered = (FIXTURES / REFINING_BY_0302FF6).read_bytes().replace(b" the", b" thy")
    for content in (b"{", b"[]", b"\xff", altered, (FIXTURES / VERSION_2).read_bytes()):
        path.write_bytes(content)
        migration.adopt(path)
        assert path.read_bytes() == content


def test_the_smallest_fixture_of_version_1_keeps_its_tokens(tmp_path):
    path = checkpoint("checkpoint-v1.json", tmp_path)
    migration.adopt(path)
    text = "step of the steps, keep the end"
    result = train(texts=[text] * 9, vocab_size=263, refine_rounds=0, checkpoint_dir=tmp_path)
    assert result.learned_tokens() == [b" the", b" the ", b"of the ", b"s, ", b"d the "]


@pytest.mark.parametrize(
    ("settings", "corpus_bytes", "digest"),
    [
        ({"vocab_size": 50000}, 94_000_000, "cd14cb668232ba95"),
        ({"vocab_size": 1000}, 100_000, "e192df89da5b0c89"),
        (
            {"vocab_size": 200000, "memory": 1000000000, "refine_rounds": 7},
            100_000_000_000,
            "4a1454381e3c9fc8",
        ),
        (
            {"vocab_size": 32000, "refine_rounds": 0, "score": "bytes"},
            1_000_000_000,
            "505a560921f0727d",
        ),
        (
            {
                "vocab_size": 8000,
                "rule": "fewest",
                "refine_rounds": 1,
                "scoreboard_size": 500,
                "min_documents": 3,
                "max_token_bytes": 16,
                "word_separated": True,
                "split_digits": True,
            },
            10_000_000,
            "ad2cd4fd3ed1b9b6",
        ),
    ],
)
def test_the_schedule_of_0302ff6_has_the_digest_that_it_stored(settings, corpus_bytes, digest):
    settings = asdict(TrainSettings(**settings))
    schedule = migration._schedule_of_0302ff6(settings, settings["vocab_size"] - 258, corpus_bytes)
    assert migration._recipe(settings, "base", schedule)[:16] == digest
