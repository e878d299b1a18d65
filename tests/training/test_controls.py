"""What the settings do to the vocabulary."""

import numpy as np
import pytest

from lengthmax import InputError, Tokenizer, TrainSettings, train
from lengthmax.training import TrainingWarning
from support.samples import CODE, MULTILINGUAL

SIZE = 1200


@pytest.fixture(scope="module")
def default(paragraphs):
    return train(texts=paragraphs, vocab_size=SIZE)


def count(tokenizer, texts):
    return len(tokenizer.encode_batch_to_numpy(texts).ids)


def learned(texts, **controls):
    tokenizer = train(texts=texts, vocab_size=SIZE, refine_rounds=1, **controls)
    assert tokenizer.vocab_size == SIZE
    return [token.decode() for token in tokenizer.learned_tokens()]


def test_refining_beats_growing_which_beats_the_papers_score(default, paragraphs, held_out):
    grown = train(texts=paragraphs, vocab_size=SIZE, refine_rounds=0)
    paper = train(texts=paragraphs, vocab_size=SIZE, refine_rounds=0, score="bytes")
    assert default.vocab_size == grown.vocab_size == paper.vocab_size == SIZE
    assert count(default, held_out) < 0.98 * count(grown, held_out)
    assert count(grown, held_out) < count(paper, held_out)


def test_tokens_are_used_and_the_commonest_come_first(default, paragraphs):
    uses = np.bincount(default.encode_batch_to_numpy(paragraphs).ids, minlength=SIZE)[258:]
    assert (uses > 0).mean() >= 0.99
    assert uses[:50].min() > uses[-500:].max()


def test_refinement_suits_the_rule(default, paragraphs):
    fewest = train(texts=paragraphs, vocab_size=SIZE, rule="fewest")
    borrowed = Tokenizer.from_tokens(default.learned_tokens(), rule="fewest")
    assert (fewest.rule, fewest.vocab_size) == ("fewest", SIZE)
    assert count(fewest, paragraphs) < count(borrowed, paragraphs)


def test_longest_token(default, paragraphs):
    assert max(map(len, default.learned_tokens())) > 7
    assert max(len(token.encode()) for token in learned(paragraphs, max_token_bytes=7)) == 7


def test_word_separated(default, paragraphs):
    assert any(len(token.split()) > 1 for token in default.learned_tokens())
    tokens = learned([*paragraphs, CODE, "no\xa0break " * 50], word_separated=True)
    assert all(len(token.split()) <= 1 for token in tokens)
    assert " the" in tokens


def test_digits_kept_apart(paragraphs):
    texts = [*paragraphs, *[f"in 19{year} and ２０２４" for year in range(50, 99)]]
    assert any("19" in token for token in learned(texts))
    tokens = learned(texts, split_digits=True)
    assert {token for token in tokens if any(map(str.isdigit, token))} <= set("２０４")


@pytest.mark.parametrize("rounds", [0, 2])
def test_one_documents_private_string_cannot_become_a_token(paragraphs, rounds):
    # Long enough to be cut into several pieces, which are still one document.
    texts = [*paragraphs, "key=QZXJ7QZKW; " * 10_000]
    controls = {"texts": texts, "vocab_size": 800, "refine_rounds": rounds}
    assert any(b"QZ" in token for token in train(**controls).learned_tokens())
    tokenizer = train(**controls, min_documents=3)
    assert tokenizer.vocab_size == 800
    for token in tokenizer.learned_tokens():
        assert sum(token.decode() in text for text in texts) >= 3, token


def test_special_tokens_are_counted_and_never_learned(paragraphs):
    texts = [*paragraphs, *["<user>", "<eot>"] * 200]
    tokenizer = train(texts=texts, vocab_size=600, special_tokens=["<user>", "<pad>"])
    assert tokenizer.special_tokens == {"<eot>": 256, "<pad>": 257, "<user>": 258}
    assert tokenizer.vocab_size == 600
    assert not {b"<user>", b"<eot>"} & set(tokenizer.learned_tokens())


def test_a_small_scoreboard_still_fills_the_vocabulary(paragraphs):
    assert learned(paragraphs, scoreboard_size=40) != learned(paragraphs)


def test_other_scripts_get_whole_characters():
    texts = [*MULTILINGUAL, "🙂"] * 3
    with pytest.warns(TrainingWarning):
        tokenizer = train(texts=texts, vocab_size=2000)
    assert tokenizer.count("🙂") == 1
    assert all(tokenizer.count(text) < len(text) / 4 for text in MULTILINGUAL)


@pytest.mark.parametrize("rule", ["longest", "fewest", "words"])
def test_extending_keeps_every_old_id(default, rule, tmp_path):
    old = Tokenizer.from_tokens(default.learned_tokens(), special_tokens=["<b>", "<a>"], rule=rule)
    old.save(tmp_path / "old.json")
    size = old.vocab_size + 300
    new = train(texts=[CODE], extend=tmp_path / "old.json", vocab_size=size, split_joins=False)
    assert (new.vocab_size, new.rule) == (old.vocab_size + 300, rule)
    assert new.special_tokens == old.special_tokens
    assert all(new.token_bytes(id) == old.token_bytes(id) for id in range(old.vocab_size))
    assert new.count(CODE) < 0.7 * old.count(CODE)


@pytest.mark.parametrize(
    ("controls", "message"),
    [
        ({"vocab_size": SIZE}, "more than the 1,200 tokens being extended"),
        ({"vocab_size": 2000, "rule": "fewest"}, "has the rule 'longest'"),
        ({"vocab_size": 2000, "special_tokens": ["<new>"]}, "would move the old ids"),
    ],
)
def test_what_extending_refuses(default, controls, message):
    with pytest.raises(InputError, match=message):
        train(texts=["some text"], extend=default, **controls)


@pytest.mark.parametrize(
    ("controls", "message"),
    [
        ({"vocab_size": 258}, "vocab_size must be at least 259"),
        ({"vocab_size": 2**20 + 1}, "vocab_size must be at most"),
        ({"vocab_size": 1e4}, "whole number"),
        ({"vocab_size": 259, "special_tokens": ["<a>"]}, "more than the 259 bytes and special"),
        ({"special_tokens": "<a>"}, "not one string"),
        ({"rule": "shortest"}, "longest or fewest"),
        ({"max_token_bytes": 256}, "at most 255"),
        ({"refine_rounds": -1}, "at least 0"),
        ({"min_documents": 2}, "the corpus has only 1"),
        ({"vocab_size": 256_000, "memory": 200 * 10**6}, r"needs a memory budget of \d+MB"),
        ({"threads": 0}, "at least 1"),
        ({"files": "corpus.txt"}, "either files or texts"),
    ],
)
def test_bad_settings_name_their_cause(controls, message):
    with pytest.raises(InputError, match=message):
        train(texts=["some text"], **{"vocab_size": 1000, **controls})


def test_keywords_override_a_settings_object(paragraphs):
    settings = TrainSettings(vocab_size=300, refine_rounds=0)
    assert train(texts=paragraphs, settings=settings, vocab_size=310).vocab_size == 310
