"""Running `lengthmax adapt`: the command, resuming, and what it refuses."""

import json
import shutil
import signal
import subprocess
from pathlib import Path

import pytest
import torch
import transformers
from safetensors.torch import load_file, save_file

from lengthmax import InputError, Tokenizer
from lengthmax._common.files import locked_folder
from lengthmax.adaptation import finetuning
from lengthmax.export import export
from support.adapting import adapted, contents, phrases_for, save_model, texts
from support.cli import LENGTHMAX, invoke
from support.phrases import base_folder
from support.server import wait_until

FIXTURE = Path(__file__).parents[1] / "fixtures" / "adapt-v1"


class InterruptionError(Exception):
    pass


@pytest.fixture
def model(tmp_path):
    return save_model(tmp_path / "model")


@pytest.fixture
def output(tmp_path):
    return tmp_path / "adapted"


@pytest.fixture
def command(model, output, tmp_path):
    """Its corpus is one document, in a folder that also holds all the rest."""
    (tmp_path / "speech.txt").write_text(" ".join(texts()[:3]))
    phrases_for(model).save(vocab := tmp_path / "phrases.json")
    return ["adapt", model, "--vocab", vocab, "--corpus", tmp_path, "--output", output]


def interrupt(model, output, stage, step="", **settings):
    def on_progress(now, share, facts):
        if now == stage and facts.startswith(step):
            raise InterruptionError

    with pytest.raises(InterruptionError):
        adapted(model, output, calls={"on_progress": on_progress}, **settings)
    assert not output.exists()


def edit_json(path, **changes):
    path.write_text(json.dumps(json.loads(path.read_bytes()) | changes))


def test_three_flags_are_enough_and_a_killed_run_resumes(command, output, tmp_path):
    with subprocess.Popen([*LENGTHMAX, *map(str, command)], stderr=subprocess.DEVNULL) as process:
        wait_until((tmp_path / "adapted.checkpoint/adapt-adapted.pt").exists, seconds=120)
        process.send_signal(signal.SIGKILL)
    assert not output.exists()

    result = invoke(*command)
    assert "Resuming" in result.stderr
    for words in ("bits per byte", "end unmerged", "prefill", "KV cache", "AutoTokenizer"):
        assert words in result.stdout
    assert texts()[0][200:230] not in result.output
    assert not (tmp_path / "adapted.checkpoint").exists()

    files = contents(output)
    again = invoke(*command, "--json", "-")
    report = json.loads(again.stdout)
    assert "only timed again" in again.stderr
    assert contents(output) == files
    assert f"{report['quality']['scores']['merged']['bits_per_byte']:.4f}" in result.stdout
    assert report["after"]["prefill_seconds"] > 0
    assert report["settings"]["context"] == 64
    assert "differs in its seed" in invoke(*command, "--seed", 1, status=1).stderr


def test_a_corpus_may_lie_in_the_model_but_no_report_is_written_there(command, model, tmp_path):
    (model / "data").mkdir()
    (tmp_path / "speech.txt").rename(model / "data/speech.txt")
    (model / "config.json").rename(tmp_path / "blob")
    (model / "config.json").symlink_to(tmp_path / "blob")
    command = [*command[:4], "--corpus", model / "data", *command[6:], "--steps", 1]
    assert "never written to" in invoke(*command, "--json", model / "config.json", status=2).stderr
    assert "bits per byte" in invoke(*command, "--excerpts", 1).stdout


@pytest.mark.parametrize(
    ("use", "train", "stops"),
    [
        ("prompts", "all", [("rows", "step 4"), ("distil", "step 2"), ("score", "")]),
        ("generation", "lora", [("learn", "step 1"), ("control", "step 2")]),
    ],
)
def test_interruptions_change_nothing(model, output, tmp_path, monkeypatch, use, train, stops):
    settings = {"use": use, "train": train, "steps": 3}
    whole = adapted(model, tmp_path / "whole", **settings)
    monkeypatch.setattr(finetuning, "CHECKPOINT_SECONDS", 0)
    for stage, step in stops:
        interrupt(model, output, stage, step, **settings)
    stages = set()
    calls = {"on_progress": lambda stage, share, facts: stages.add(stage)}
    assert adapted(model, output, calls=calls, **settings).quality == whole.quality
    assert contents(output) == contents(tmp_path / "whole")
    assert stages.isdisjoint({"rows", "distil", "learn"})


def test_a_checkpoint_of_version_1_resumes(output, tmp_path):
    model, notices = shutil.copytree(FIXTURE, tmp_path, dirs_exist_ok=True) / "model", []
    tok = Tokenizer.load(model).with_phrases([" of the"])
    corpus = [f"Page {number} of the book is the end of the part." for number in range(20)]
    adapted(model, output, tokenizer=tok, corpus=corpus, calls={"on_notice": notices.append})
    assert "Resuming `rows` at step 6 of 6." in notices
    assert Tokenizer.load(output).phrases == tok.phrases


def test_the_checkpoint_of_another_run_is_refused_and_kept(model, output, tmp_path):
    interrupt(model, output, "distil")
    checkpoint = tmp_path / "adapted.checkpoint/adapt-adapted.pt"
    saved, tok = checkpoint.read_bytes(), phrases_for(model)
    others = {
        "its steps": {"steps": 3},
        "its train": {"train": "lora"},
        "its text": {"corpus": texts()[1:]},
        "its vocabulary": {"tokenizer": tok.with_phrases(tok.phrases[1:])},
    }
    for cause, changes in others.items():
        with pytest.raises(InputError, match=f"differs in {cause}"):
            adapted(model, output, **changes)
    with pytest.raises(InputError, match="differs in its model"):
        adapted(save_model(tmp_path / "other", initializer_range=0.1), output)
    assert checkpoint.read_bytes() == saved

    torch.save({"format_version": 99}, checkpoint)
    with pytest.raises(InputError, match="another release"):
        adapted(model, output)
    checkpoint.write_bytes(saved[:1000])
    with pytest.raises(InputError, match="cannot be read"):
        adapted(model, output)


def test_two_runs_cannot_share_an_output(model, output, tmp_path):
    taken = locked_folder(tmp_path / "adapted.checkpoint", AssertionError())
    with taken, pytest.raises(InputError, match="another run"):
        adapted(model, output)


def test_another_chat_template_is_only_noted_and_the_output_may_be_an_empty_folder(model, output):
    output.mkdir()
    tok = phrases_for(model).with_chat_template("{{ messages[0].content }}")
    assert any("chat template" in note for note in adapted(model, output, tokenizer=tok).notes)
    assert Tokenizer.load(output).chat_template == tok.chat_template


def test_other_merges_of_the_same_tokens_are_another_tokenizer(model, output, tmp_path):
    path = base_folder(tmp_path / "other") / "tokenizer.json"
    bpe = json.loads(path.read_bytes())["model"]
    edit_json(path, model=bpe | {"merges": bpe["merges"][:300]})
    other = Tokenizer.load(path.parent).with_phrases([" of the"])
    with pytest.raises(InputError, match="extends another tokenizer"):
        adapted(model, output, tokenizer=other)


def test_a_tokenizer_that_transformers_reads_otherwise_is_not_published(model, output, monkeypatch):
    monkeypatch.setattr(
        finetuning,
        "export",
        lambda tok, folder, **_: export(Tokenizer.load(model).with_phrases([" of the"]), folder),
    )
    with pytest.raises(InputError, match="neither AutoTokenizer nor"):
        adapted(model, output)
    assert not output.exists()


def without_a_weight(model):
    weights = load_file(model / "model.safetensors")
    del weights["model.norm.weight"]
    save_file(weights, model / "model.safetensors")


def as_roberta(model):
    sizes = {"hidden_size": 8, "num_hidden_layers": 1, "num_attention_heads": 1}
    config = transformers.RobertaConfig(vocab_size=Tokenizer.load(model).vocab_size, **sizes)
    transformers.RobertaForMaskedLM(config).save_pretrained(model)


def with_own_code(model):
    (model / "own.py").write_text("raise SystemExit('the code ran')")
    classes = {"AutoConfig": "own.Config", "AutoModelForCausalLM": "own.Model"}
    edit_json(model / "config.json", model_type="own", auto_map=classes)


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (lambda model: (model / "model.safetensors").unlink(), "cannot load the model"),
        (lambda model: (model / "model.safetensors").write_bytes(b"x"), "cannot load the model"),
        (without_a_weight, "lacks weights"),
        (with_own_code, "custom code"),
        (as_roberta, "not a decoder"),
        (lambda model: save_model(model, vocab_size=500), "too few for"),
        (lambda model: save_model(model, max_position_embeddings=8), "8 positions"),
        (lambda model: edit_json(model / "config.json", quantization_config={"a": 1}), "quantized"),
    ],
)
def test_a_model_that_cannot_be_adapted_is_refused(model, output, tmp_path, spoil, cause):
    spoil(model)
    with pytest.raises(InputError, match=cause):
        adapted(model, output)
    assert list(tmp_path.iterdir()) == [model]


@pytest.mark.parametrize(
    ("corpus", "cause"),
    [
        ([""], "no text to train on"),
        (["One of the few."], "no text is left"),
        (["One of the few.", "Two of the few."], "too little text to train on"),
        ([f"{number} " * 50 for number in range(20)], "no phrase"),
    ],
)
def test_too_little_text_is_refused(model, output, corpus, cause):
    with pytest.raises(InputError, match=cause):
        adapted(model, output, corpus=corpus)
