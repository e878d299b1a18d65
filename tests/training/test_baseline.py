"""Refinement never leaves a vocabulary worse than growing did, and the result always compiles."""

import random
import string

import pytest

from lengthmax import Tokenizer, train
from lengthmax.training import TrainSettings, baseline
from lengthmax.training.target import TrainTarget
from lengthmax.training.vocabulary import TOKEN

pytestmark = pytest.mark.filterwarnings("ignore:there is too little text")

DNA = "".join(random.Random(0).choices("ACGT", k=60_000))
RUNS = {
    "one byte": ["0" * 100_000],
    "period of three": ["0, " * 30_000],
    "period of seven": ["0123456" * 15_000],
    "wide character": ["東" * 30_000],
    "several": [char * 9000 for char in "-= *_"],
}


def needed(tokenizer, texts):
    return sum(map(tokenizer.count, texts))


@pytest.mark.parametrize("rule", ["longest", "fewest", "words"])
@pytest.mark.parametrize("runs", RUNS.values(), ids=RUNS)
def test_refining_keeps_the_tokens_of_long_runs_and_still_gains(paragraphs, runs, rule):
    texts = [*paragraphs, *runs]
    grown = train(texts=texts, vocab_size=600, rule=rule, refine_rounds=0)
    refined = train(texts=texts, vocab_size=600, rule=rule, refine_rounds=2)
    assert needed(refined, texts) < needed(grown, texts)
    assert needed(refined, runs) < 1.5 * needed(grown, runs)
    assert refined.vocab_size == 600


@pytest.mark.parametrize("texts", [[DNA + "N" * 100_000], ["0" * 100_000]], ids=["genome", "run"])
def test_neither_a_snapshot_nor_the_result_is_worse_than_the_grown(texts):
    grown = train(texts=texts, vocab_size=1024, refine_rounds=0)
    snapshots = []
    result = train(texts=texts, vocab_size=1024, on_snapshot=snapshots.append, snapshot_seconds=0)
    from_grown_on = [*snapshots[snapshots.index(grown) :], result]
    assert max(needed(tokenizer, texts) for tokenizer in from_grown_on) == needed(grown, texts)


def test_if_restoring_does_not_help_the_grown_vocabulary_is_the_result(paragraphs, monkeypatch):
    monkeypatch.setattr(baseline, "MAX_RESTORES", 0)
    controls = {"texts": [*paragraphs, "0" * 100_000], "vocab_size": 600}
    with_repeats = train(**controls)
    assert (with_repeats.vocab_size, with_repeats.count("0" * 6400)) == (600, 100)
    assert with_repeats != train(**controls, refine_rounds=0)

    monkeypatch.setattr(baseline, "_is_repeat", lambda _: False)
    assert train(**controls) == train(**controls, refine_rounds=0)


def test_room_that_a_small_corpus_leaves_goes_to_grown_tokens_that_it_never_uses(paragraphs):
    texts = paragraphs[:20]
    refined = train(texts=texts, vocab_size=5000)
    used = set(refined.encode_batch_to_numpy(texts).ids.tolist())
    only_used = Tokenizer.from_tokens(
        token for id, token in enumerate(refined.learned_tokens(), 258) if id in used
    )
    assert needed(refined, texts) == needed(only_used, texts)
    assert needed(refined, paragraphs[20:]) < needed(only_used, paragraphs[20:])


def test_restoring_keeps_the_ids_of_a_vocabulary_that_is_extended(paragraphs):
    base = train(texts=paragraphs, vocab_size=400, refine_rounds=0)
    controls = {"texts": [*paragraphs, "0" * 100_000], "vocab_size": 800, "extend": base}
    extended = train(**controls)
    assert extended.learned_tokens()[: 400 - 258] == base.learned_tokens()
    assert (extended.vocab_size, extended.count("0" * 6400)) == (800, 100)


def test_too_many_long_tokens_give_the_largest_vocabulary_that_fits():
    rng = random.Random(0)
    tokens = ["".join(rng.choices(string.ascii_letters, k=255)).encode() for _ in range(17_000)]
    target = TrainTarget.of(TrainSettings(vocab_size=17_258, max_token_bytes=255), None)
    fitting = target.tokenizer(target.start().adding(tokens, TOKEN)).learned_tokens()
    assert fitting == tokens[: len(fitting)]
    with pytest.raises(ValueError, match="automaton"):
        Tokenizer.from_tokens(tokens[: len(fitting) + 1])


def test_a_warning_says_that_the_automaton_was_the_limit(paragraphs, monkeypatch):
    compiled = TrainTarget._compiled
    monkeypatch.setattr(
        TrainTarget,
        "_compiled",
        lambda self, tokens: compiled(self, tokens) if len(tokens) <= 90 else None,
    )
    with pytest.warns(UserWarning, match="400 tokens this long do not fit.*with 348"):
        assert train(texts=paragraphs, vocab_size=400).vocab_size == 348
