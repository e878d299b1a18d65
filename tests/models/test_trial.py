"""`lengthmax trial`, with models small enough to train in a second."""

import json
import random
import shutil
import signal
import subprocess
from dataclasses import replace
from pathlib import Path

import pytest
import torch
from torch.utils.flop_counter import FlopCounterMode

from lengthmax import InputError, Tokenizer
from lengthmax._common.files import locked_folder
from lengthmax.corpus import Corpus
from lengthmax.evaluation import LengthmaxSubject
from lengthmax.evaluation.baselines import train_baseline
from lengthmax.trial import SIZES, TrialSettings, run_trial
from lengthmax.trial.gpt import new_model
from support.cli import LENGTHMAX, run_cli
from support.pages import self_contained_page
from support.server import wait_until
from support.shards import write_jsonl

FIXTURE = Path(__file__).parents[1] / "fixtures" / "trial-v1"
SMALL = TrialSettings(layers=1, width=16, heads=2, context=16, steps=24, seeds=1, warmup_steps=5)
HOSTILE_NAME = "<img src=x> [bold] $x^$.json"
BYTES = LengthmaxSubject("bytes", Tokenizer.from_tokens([]))
PAIRS = LengthmaxSubject("pairs", Tokenizer.from_tokens([a + b for a in "acgt" for b in "acgt"]))


class InterruptionError(Exception):
    pass


def random_letters(count=200):
    """Two bits a byte, which no model can beat."""
    letters = random.Random(0)
    return ["".join("acgt"[int(4 * letters.random())] for _ in range(500)) for _ in range(count)]


def trial(
    folder, subjects=(BYTES,), texts=None, stop_at=None, notices=None, device=None, **changes
):
    def on_progress(stage, share, facts):
        if f"step {stop_at} of" in facts:
            raise InterruptionError

    return run_trial(
        Corpus.from_texts(texts or random_letters()),
        subjects,
        replace(SMALL, **changes),
        checkpoint_dir=folder,
        baseline=False,
        device=device,
        on_progress=on_progress,
        on_notice=([] if notices is None else notices).append,
    )


def curves(findings):
    return [outcome.curves for outcome in findings.tokenizers]


def test_bits_per_byte_come_down_to_the_entropy_whatever_the_tokens(tmp_path):
    findings = trial(tmp_path, [BYTES, PAIRS], steps=300)
    by_byte, by_pair = findings.tokenizers
    for outcome in findings.tokenizers:
        assert 2 < outcome.bits_per_byte_at_equal_compute.mean < 2.08
        assert outcome.steps * outcome.flops_per_step == pytest.approx(findings.equal_flops, 0.01)
    assert by_pair.steps < by_byte.steps == 300
    assert by_pair.bytes_per_step == pytest.approx(2 * by_byte.bytes_per_step, rel=0.01)
    assert findings.equal_text_bytes == 300 * by_byte.bytes_per_step
    assert by_pair.bits_per_byte_at_equal_text != by_pair.bits_per_byte_at_equal_compute
    assert by_byte.held_out_tokens == findings.held_out_bytes == 2 * by_pair.held_out_tokens


def test_generation_is_of_the_same_text_and_the_cache_is_real(tmp_path):
    by_byte, by_pair = (o.generation for o in trial(tmp_path, [BYTES, PAIRS], steps=1).tokenizers)
    assert by_byte.bytes == by_pair.bytes == by_byte.tokens > 1.8 * by_pair.tokens
    for generation in (by_byte, by_pair):
        assert generation.seconds > 0
        assert generation.kv_cache_bytes == generation.tokens * 2 * SMALL.layers * SMALL.width * 4


def test_flops_are_those_that_pytorch_counts():
    settings = TrialSettings()
    model = new_model(settings, 1000, 0, torch.device("cpu"))
    model.set_attn_implementation("eager")
    with FlopCounterMode(display=False) as counter:
        ids = torch.zeros(settings.batch, settings.context, dtype=torch.long)
        model(ids).logits.sum().backward()
    assert counter.get_total_flops() == pytest.approx(settings.flops_per_step(1000), rel=0.001)


@pytest.mark.parametrize(("size", "millions"), [("124m", 124), ("355m", 355), ("1.3b", 1300)])
def test_the_large_sizes_are_the_papers(size, millions):
    """Counting the embeddings once, as GPT-2 does."""
    with torch.device("meta"):
        model = new_model(SIZES[size], 50_000, 0, torch.device("meta"))
    parameters = model.num_parameters() - 50_000 * SIZES[size].width
    assert parameters / 1e6 == pytest.approx(millions, rel=0.02)


def test_micro_batches_change_nothing_and_seeds_do(tmp_path):
    ((whole, other_seed),) = curves(trial(tmp_path / "a", seeds=2))
    ((in_parts,),) = curves(trial(tmp_path / "b", micro_batch=3))
    assert in_parts[-1] == pytest.approx(whole[-1], rel=1e-4)
    assert other_seed[-1] != pytest.approx(whole[-1], rel=1e-4)


def test_an_interrupted_trial_resumes_to_the_same_curves(tmp_path):
    with pytest.raises(InterruptionError):
        trial(tmp_path / "stopped", stop_at=13)
    notices = []
    resumed = trial(tmp_path / "stopped", notices=notices)
    assert notices[0] == "Resuming bytes, seed 0 at step 12 of 24."
    assert curves(resumed) == curves(trial(tmp_path / "unbroken"))
    assert not list(tmp_path.glob("*/trial-checkpoint-*"))


@pytest.mark.parametrize(
    "damage", [lambda data: data[: len(data) // 2], lambda _: b"", bytes.upper]
)
def test_a_damaged_checkpoint_costs_only_its_run(tmp_path, damage):
    with pytest.raises(InterruptionError):
        trial(tmp_path / "stopped", stop_at=13)
    (checkpoint,) = tmp_path.glob("*/trial-checkpoint-*")
    checkpoint.write_bytes(damage(checkpoint.read_bytes()))
    notices = []
    resumed = trial(tmp_path / "stopped", notices=notices)
    assert "damaged" in notices[0]
    assert curves(resumed) == curves(trial(tmp_path / "unbroken"))


def test_finished_runs_are_reused_only_while_nothing_that_decides_them_changes(tmp_path):
    def reused(**changes):
        notices = []
        trial(tmp_path, notices=notices, **changes)
        return ["earlier run" in notice for notice in notices]

    assert reused() == [False]
    assert reused(seeds=2, subjects=[BYTES, PAIRS]) == [True, False, False, False]
    assert reused(learning_rate=0.01) == reused(texts=random_letters(201)) == [False]


def test_a_folder_of_version_1_resumes(tmp_path):
    notices = []
    folder = shutil.copytree(FIXTURE, tmp_path / "trial")
    trial(folder, notices=notices, seeds=2, width=4, heads=1)
    assert "from an earlier run" in notices[0]
    assert notices[1] == "Resuming bytes, seed 1 at step 12 of 24."


def test_what_would_mislead_is_noted(tmp_path, speeches):
    texts = [text[:1500] for text in speeches[:12]]
    lossy = train_baseline("wordpiece", Corpus.from_texts(texts), 400)
    findings = trial(tmp_path, [BYTES, lossy], texts, batch=64, target_bits_per_byte=0.1)
    for words in ("exact text", "too few to learn", "by heart", "258 to 400", "seed", "--held-out"):
        assert any(words in note for note in findings.notes), words
    assert [outcome.steps_to_target for outcome in findings.tokenizers] == [None, None]


def test_nothing_is_read_off_a_curve_before_its_first_measurement(tmp_path):
    findings = trial(tmp_path, [BYTES, PAIRS], measurements=1, target_bits_per_byte=7.9)
    assert [outcome.steps_to_target for outcome in findings.tokenizers] == [None, None]
    assert sum("past the target" in note for note in findings.notes) == 2
    assert sum("more than the equal text" in note for note in findings.notes) == 1


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"device": "abacus"}, "cannot use the device 'abacus'"),
        ({"device": "cuda:99"}, "cannot use the device"),
        ({"learning_rate": 1e30}, "diverged"),
        ({"width": 1 << 40}, "does not fit in memory"),
        ({"training_bytes": 1}, "raise --training-bytes"),
        ({"texts": ["a", "b", "c"]}, "do not fill a context"),
    ],
)
def test_mistakes_are_named(tmp_path, changes, cause):
    with pytest.raises(InputError, match=cause):
        trial(tmp_path, **changes)


def test_two_trials_cannot_share_a_folder(tmp_path):
    with locked_folder(tmp_path, OSError()), pytest.raises(InputError, match="another trial"):
        trial(tmp_path)


def test_the_command_survives_a_kill_and_reports_in_every_form(tmp_path, speeches, monkeypatch):
    """All its files lie in the corpus's folder, and none may become text."""
    monkeypatch.chdir(tmp_path)
    write_jsonl(tmp_path / "speeches.jsonl", speeches[-12:])
    theirs = train_baseline("bpe", Corpus.from_texts(speeches[:5]), 400)
    theirs._tokenizer.save(HOSTILE_NAME)
    command = [
        *("trial", ".", "--against", HOSTILE_NAME, "--json", "trial.json", "--html", "trial.html"),
        *("--layers", 1, "--width", 16, "--heads", 2, "--context", 16, "--steps", 200),
        *("--seeds", 2, "--held-out-bytes", "20KB"),
    ]
    with subprocess.Popen([*LENGTHMAX, *map(str, command)], stderr=subprocess.DEVNULL) as first:
        wait_until(lambda: list(tmp_path.glob("*/trial-curve-*")), "a finished run")
        first.send_signal(signal.SIGKILL)
    output = run_cli(*command)
    assert b"from an earlier run" in output.stderr
    assert b"Warning" not in output.stderr

    report = json.loads(Path("trial.json").read_text())
    outcomes = report["tokenizers"]
    assert [outcome["name"] for outcome in outcomes] == ["preset model", HOSTILE_NAME, "word BPE"]
    assert {outcome["vocab_size"] for outcome in outcomes} == {400}
    text_bytes = sum(len(text.encode()) for text in speeches[-12:])
    assert report["training_bytes"] + report["held_out_bytes"] == text_bytes

    tags, text = self_contained_page(Path("trial.html").read_text())
    assert tags.count("svg") == 2
    assert HOSTILE_NAME in text
    for outcome in outcomes:
        bits = outcome["bits_per_byte_at_equal_compute"]
        assert bits["by_seed"] == [curve[-1][1] for curve in outcome["curves"]]
        assert bits["min"] < bits["max"] < 0.9 * outcome["curves"][0][0][1]
        assert 0 < outcome["steps_to_target"]["max"] <= 200
        figure = f"{bits['mean']:.4f} ({bits['min']:.4f} to {bits['max']:.4f})"
        assert figure in output.stdout.decode()
        assert figure in text
