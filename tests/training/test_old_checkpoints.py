"""Checkpoints of the first release resume for ever. Never regenerate their fixture."""

import json
import shutil
from dataclasses import dataclass
from pathlib import Path

import pytest

from lengthmax import train
from lengthmax.training import TrainingCancelledError, TrainSettings
from lengthmax.training.first_schedule import first_schedule
from lengthmax.training.recipe import recipe

FIXTURE = Path(__file__).parents[1] / "fixtures" / "half-done-v1"
CONTROLS = {"vocab_size": 330, "refine_rounds": 2, "special_tokens": ["<|end|>"]}


@pytest.fixture
def corpus(tmp_path):
    """Forty records, and a dataset card that the first release read as one more document."""
    return shutil.copytree(FIXTURE / "corpus", tmp_path / "corpus")


def checkpoint(name, tmp_path):
    return shutil.copytree(FIXTURE / "checkpoints" / name, tmp_path / name)


def run(corpus, folder, **controls):
    said = []
    result = train(
        corpus,
        checkpoint_dir=folder,
        on_notice=said.append,
        on_warning=said.append,
        **{**CONTROLS, **controls},
    )
    return result, "\n".join(said)


@pytest.mark.parametrize(("name", "step"), [("grown", 1), ("refining", 4)])
def test_a_run_resumes_on_its_old_choice_of_files(corpus, tmp_path, name, step):
    result, said = run(corpus, checkpoint(name, tmp_path))
    assert f"Resuming from the checkpoint after step {step} of 13" in said
    assert "41 documents" in said
    assert "starts over" not in said
    assert "Passed over" not in said
    assert result.vocab_size == 330


def test_it_keeps_that_choice_when_it_is_stopped_again(corpus, tmp_path):
    folder = checkpoint("refining", tmp_path)

    def at_step_6():
        return json.loads((folder / "checkpoint.json").read_text())["state"]["steps_done"] >= 6

    with pytest.raises(TrainingCancelledError):
        run(corpus, folder, checkpoint_seconds=0, cancelled=at_step_6)
    result, said = run(corpus, folder)
    assert "after step 6 of 13" in said
    assert "41 documents" in said
    assert result == run(corpus, checkpoint("refining", tmp_path / "unbroken"))[0]


def test_a_run_that_has_to_start_over_passes_side_files_over(corpus, tmp_path):
    result, said = run(corpus, checkpoint("grown", tmp_path), vocab_size=320)
    assert "starts over" in said
    assert "Passed over 1 " in said
    assert "40 documents" in said
    assert result == run(corpus, None, vocab_size=320)[0]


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
def test_the_recipes_of_the_first_release(settings, corpus_bytes, digest):
    settings = TrainSettings(**settings)
    steps = first_schedule(settings, settings.vocab_size - 258, corpus_bytes).steps
    assert recipe(settings, "base", steps)[:16] == digest


def test_a_new_setting_changes_the_recipe_only_when_it_is_used():
    @dataclass(frozen=True, kw_only=True)
    class LaterSettings(TrainSettings):
        novelty: int = 0

    today = recipe(TrainSettings(vocab_size=300), "base", [])
    assert recipe(LaterSettings(vocab_size=300), "base", []) == today
    assert recipe(LaterSettings(vocab_size=300, novelty=1), "base", []) != today
