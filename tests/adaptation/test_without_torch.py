"""The parts of adapting that need no model. tests/models/test_adapt_*.py have the rest."""

from importlib.util import find_spec

import numpy as np
import pytest

from lengthmax import InputError, Tokenizer
from lengthmax.adaptation import AdaptSettings
from lengthmax.adaptation.texts import TrainingText, choose_excerpts
from lengthmax.export import export
from support.cli import invoke
from support.phrases import base_folder
from support.tiny_tokenizers import tiny_model_folder

PHRASES = [" of the", " in the", ", and", " of the United States"]


@pytest.fixture
def model(tmp_path):
    return base_folder(tmp_path / "model")


@pytest.fixture
def tok(model):
    return Tokenizer.load(model).with_phrases(PHRASES)


def refusal(model, tok, output, *flags, status=1):
    tok.save(vocab := model.parent / "phrases.json")
    before = sorted(model.parent.rglob("*"))
    arguments = ("adapt", model, "--vocab", vocab, "--corpus", "-", "--output", output, *flags)
    result = invoke(*arguments, stdin=b"text", status=status)
    assert sorted(model.parent.rglob("*")) == before
    return result.stderr


@pytest.mark.parametrize("unmerged_share", [0, 1])
def test_a_window_is_the_same_text_twice_and_fits_the_context(tok, speeches, unmerged_share):
    passages = [speeches[-1][:3000], "Of all of the few.", " of the United States" * 5]
    text = TrainingText(tok, [passage.encode() for passage in passages], 16)
    windows = [text.window(np.random.default_rng(seed), unmerged_share) for seed in range(500)]
    for window in windows:
        assert len(window.merged) >= 2
        assert len(window.expanded) <= 16
        assert any(tok.decode(window.merged) in passage for passage in passages)
        for count, end in enumerate(window.ends, 1):
            assert tok.expand(window.merged[:count]) == window.expanded[: end + 1]
    assert any(window.merged != window.expanded for window in windows)


def test_excerpts_come_from_each_passage_and_short_ones_last(tok, speeches):
    passages = [b"One of the few that are short.", *(s[:4000].encode() for s in speeches[-3:])]
    excerpts = choose_excerpts(tok, passages, 3, 1000)
    for excerpt, passage in zip(excerpts, passages[1:], strict=True):
        ids = excerpt.prompt + excerpt.continuation
        assert ids == tok.encode(passage)[: len(ids)]
        assert 185 < len(tok.expand(excerpt.prompt)) <= 192
        assert 215 < len(tok.expand(ids)) <= 224
    (short,) = choose_excerpts(tok, passages[:1], 3, 1000)
    assert tok.decode_bytes(short.prompt + short.continuation) == passages[0]
    with pytest.raises(InputError, match="too little held-out text"):
        choose_excerpts(tok, [b"Few."], 3, 1000)


def test_the_default_steps_are_one_pass_with_a_limit():
    assert [AdaptSettings().steps_for(windows) for windows in (1, 200, 10**9)] == [1, 100, 500]
    assert AdaptSettings(steps=7).steps_for(100) == 7


@pytest.mark.parametrize(
    "bad", [{"steps": 0}, {"batch": 1.5}, {"seed": -1}, {"context": 2}, {"use": "all"}], ids=str
)
def test_a_bad_setting_is_named(bad):
    with pytest.raises(InputError, match=next(iter(bad))):
        AdaptSettings(**bad)


def test_a_vocabulary_must_extend_this_models_tokenizer(model, tok, tmp_path):
    output = tmp_path / "adapted"
    assert "has no phrases" in refusal(model, tok.base, output)
    assert "has no phrases" in refusal(model, Tokenizer.from_tokens(["one of"]), output)
    assert "another tokenizer" in refusal(tiny_model_folder(tmp_path / "other"), tok, output)
    export(tok, model)
    assert "already has phrases" in refusal(model, tok, output)
    (model / "config.json").unlink()
    assert "no config.json" in refusal(model, tok, output)


def test_nothing_is_written_into_the_original_or_over_other_files(model, tok, tmp_path):
    (tmp_path / "link").symlink_to(model)
    for name in ("model", "model/new/deep", "link", "link/new", "absent/../model"):
        assert "inside the original" in refusal(model, tok, tmp_path / name)
    flags = ("--json", model / "config.json")
    assert "inside the original" in refusal(model, tok, tmp_path / "new", *flags, status=2)
    assert "not empty" in refusal(model, tok, tmp_path)
    assert "not a folder" in refusal(model, tok, tmp_path / "phrases.json")


@pytest.mark.skipif(find_spec("torch") is not None, reason="PyTorch is installed")
def test_without_pytorch_the_extra_is_named(model, tok, tmp_path):
    assert "lengthmax[torch]" in refusal(model, tok, tmp_path / "adapted")
