"""The parts of a trial that train nothing. tests/models/test_trial.py has the rest."""

from dataclasses import replace
from importlib.util import find_spec

import pytest

from lengthmax import InputError
from lengthmax.corpus import Corpus
from lengthmax.trial import SIZES, TrialSettings
from lengthmax.trial.arms import checkpoint_file, divide
from lengthmax.trial.findings import bits_at, measured_steps, steps_to_reach
from support.cli import invoke

CURVE = [(0, 3.0), (10, 2.0), (20, 2.2), (30, 1.8)]


def divided(tmp_path, texts, held_out=None, **settings):
    corpora = Corpus.from_texts(texts), held_out and Corpus.from_texts(held_out)
    result = divide(*corpora, TrialSettings(**settings), tmp_path)
    return list(result.training.documents()), result


def test_a_curve_is_read_between_its_points():
    assert [bits_at(CURVE, step) for step in (5, 20, 30)] == [2.5, 2.2, 1.8]
    needed = [steps_to_reach(CURVE, target) for target in (4, 2.5, 2, 1.9, 1.8, 1.7)]
    assert needed == [None, None, 10, pytest.approx(27.5), 30, None]


def test_the_last_step_is_always_measured():
    assert measured_steps(100, 4) == {25, 50, 75, 100}
    assert measured_steps(2, 8) >= {1, 2}


def test_no_copy_of_a_held_out_passage_is_trained_on(tmp_path):
    distinct = [f"passage {number:03}" for number in range(500)]
    training, texts = divided(tmp_path, distinct * 3)
    assert len(texts.held_out) == 150
    assert set(training) == {text.encode() for text in distinct} - set(texts.held_out)
    assert texts.training_bytes == sum(map(len, training))

    training, texts = divided(tmp_path, distinct, held_out=["other", distinct[0]])
    assert sorted(texts.held_out) == [b"other", b"passage 000"]
    assert training == [text.encode() for text in distinct[1:]]


def test_one_long_document_is_divided_and_a_large_corpus_sampled(tmp_path, speeches):
    whole = " ".join(speeches[-60:])
    _, texts = divided(tmp_path, [whole], held_out_bytes=50_000, training_bytes=1_000_000)
    assert 40_000 < texts.held_out_bytes <= 50_000
    assert texts.training_bytes == pytest.approx(1_000_000, rel=0.2)


def test_a_trials_folder_is_no_text_of_the_corpus_that_it_lies_in(tmp_path):
    (tmp_path / "corpus.txt").write_text("text")
    (folder := tmp_path / "trial.checkpoint").mkdir()
    divided(folder, [f"passage {number}" for number in range(50)])
    checkpoint_file(folder, "curve", ".json").write_text("[[0, 3.0]]")
    assert list(Corpus(tmp_path).documents()) == [b"text"]


@pytest.mark.parametrize(
    ("texts", "held_out", "cause"),
    [([""], None, "no text to train"), (["a"], None, "no text is left"), (["a"], [""], "held-out")],
)
def test_too_little_text_is_an_error(tmp_path, texts, held_out, cause):
    with pytest.raises(InputError, match=cause):
        divided(tmp_path, texts, held_out)


@pytest.mark.parametrize(
    ("size", "steps"), [("124m", 92_300), ("355m", 158_700), ("1.3b", 309_000)]
)
def test_the_large_sizes_run_as_long_as_the_papers(size, steps):
    settings = SIZES[size]
    assert settings.flops / settings.flops_per_step(50_000) == pytest.approx(steps, rel=0.05)


@pytest.mark.parametrize(
    "bad",
    [{"seeds": 0}, {"layers": 1.5}, {"flops": float("nan")}, {"steps": -1}, {"heads": 5}],
    ids=str,
)
def test_a_bad_setting_is_named(bad):
    with pytest.raises(InputError, match=next(iter(bad))):
        replace(SIZES["tiny"], **bad)


@pytest.mark.parametrize(
    ("arguments", "status", "cause"),
    [
        (["--flops", 1e9, "--steps", 5], 2, "not both"),
        (["--vocab", "default", "--vocab-size", 500], 2, "leave out --vocab-size"),
        (["--html", "absent/trial.html"], 2, "no folder absent"),
        (["--context", 2], 1, "context"),
    ],
)
def test_mistakes_are_named(arguments, status, cause):
    assert cause in invoke("trial", "-", *arguments, stdin=b"text", status=status).stderr


@pytest.mark.skipif(find_spec("torch") is not None, reason="PyTorch is installed")
def test_without_pytorch_the_extra_is_named(tmp_path):
    flags = ("--checkpoint-dir", tmp_path / "trial")
    assert "lengthmax[torch]" in invoke("trial", "-", *flags, stdin=b"text", status=1).stderr
    assert not list(tmp_path.iterdir())
