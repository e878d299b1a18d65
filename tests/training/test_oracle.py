"""The engine's steps against their naive versions."""

import pickle
from collections import Counter

import pytest
from hypothesis import given
from hypothesis import strategies as st

from lengthmax import TrainSettings, _engine
from lengthmax.training.draft import FIXED, NOMINEE, TOKEN, Draft, Pool
from support import naive_trainer as naive
from support.samples import MULTILINGUAL


def strings(least, most):
    return st.text("ab é", min_size=least, max_size=most).map(str.encode)


documents = st.lists(strings(1, 80), min_size=1, max_size=4)
tokens_and_nominees = st.dictionaries(strings(2, 6), st.sampled_from([TOKEN, NOMINEE]), max_size=25)


def draft_of(standings):
    return Draft(Pool(standings), b"".join(standings.values()))


def having(standings, standing):
    return {string for string in standings if standings[string] == standing}


def sample_of(documents):
    sample = _engine.Sample()
    sample.push(_engine.pack_documents(documents, False))
    return sample


def searcher(batch_size=10**6, **controls):
    return _engine.Searcher(TrainSettings(vocab_size=1000, **controls), [], batch_size, 2)


def appraised(standings, rule, documents):
    ledger = _engine.Ledger()
    ledger.appraise(draft_of(standings).roster, rule, _engine.pack_documents(documents, False))
    return ledger, dict(zip(standings, ledger.accounts()[256:], strict=True))


@pytest.mark.parametrize("score", ["symbols", "bytes"])
def test_growing_chooses_the_same_tokens_in_the_same_order(paragraphs, score):
    texts = [text.encode() for text in [*paragraphs[:3], *MULTILINGUAL[2:4], "a" * 41, "🙂 🙂"]]
    grown, _ = searcher(score=score).grow(sample_of(texts), Draft.of([]).roster, 120, 0, 10**4)
    assert len(grown) > 90  # more than one count gives
    assert grown == naive.naive_grow(texts, 120, score)


@pytest.mark.parametrize(
    ("rule", "matches"), [("longest", naive.matches), ("words", naive.whole_matches)]
)
@given(tokens_and_nominees, documents)
def test_the_ledger_under_a_greedy_rule(rule, matches, standings, documents):
    tokens, nominees = having(standings, TOKEN), having(standings, NOMINEE)
    pages = [naive.naive_longest_savings(text, tokens, nominees, matches) for text in documents]
    ledger, accounts = appraised(standings, rule, documents)
    assert accounts == {
        string: (
            sum(saved[string] for saved, _ in pages),
            sum(saved[string] ** 2 for saved, _ in pages),
            sum(uses[string] for _, uses in pages),
        )
        for string in standings
    }
    assert ledger.tokens == sum(
        len(list(naive.longest_path(text, tokens, 0, matches))) for text in documents
    )
    assert ledger.characters == sum(len(text.decode()) for text in documents)


@given(tokens_and_nominees, strings(1, 24))
def test_under_fewest_a_string_is_worth_the_difference_that_it_makes(standings, text):
    tokens = having(standings, TOKEN)
    ledger, accounts = appraised(standings, "fewest", [text])
    assert ledger.tokens == naive.fewest_tokens(text, tokens)
    for string, (saved, _, _) in accounts.items():
        if text.find(string) == text.rfind(string):  # the places do not affect each other
            without = naive.fewest_tokens(text, tokens - {string})
            difference = without - naive.fewest_tokens(text, tokens | {string})
            # Detours that cost two or more are not all explored.
            assert saved == difference if difference < 2 else saved >= difference


@given(tokens_and_nominees, documents)
def test_counting_documents(standings, documents):
    spread = _engine.Spread(Pool(standings).lexicon)
    for text in documents:
        spread.count(_engine.pack_documents([text], True))
        spread.count(_engine.pack_documents([text], False))  # the same document goes on
    assert spread.documents() == [sum(s in text for text in documents) for s in standings]


def test_nominees_come_best_first(paragraphs):
    """With no tokens the candidates are two or three bytes, and save one or two each time."""
    texts = [text.encode("ascii", "ignore") for text in paragraphs]
    counts = Counter(t[at : at + n] for t in texts for n in (2, 3) for at in range(len(t) - n + 1))
    savings = {string: count * (len(string) - 1) for string, count in counts.items()}
    nominees = searcher().nominate(sample_of(texts), Draft.of([]).roster, "longest", 200)
    assert [savings[string] for string in nominees] == sorted(savings.values())[::-1][:200]
    in_batches = searcher(1000).nominate(sample_of(texts), Draft.of([]).roster, "longest", 2000)
    assert set(nominees[:150]) < set(in_batches[:200])


def test_a_token_never_leaves_together_with_its_fallback():
    standings = {b"abc": TOKEN, b"abcd": TOKEN, b"xy": TOKEN, b"unused": TOKEN, b"old": FIXED}
    ledger, _ = appraised(standings, "longest", [b"abc", b"abcd", *[b"xy"] * 50])
    after = ledger.exchange(draft_of(standings).roster, 1, 1)
    assert after == TOKEN + NOMINEE + NOMINEE + NOMINEE + FIXED


def test_counts_above_32_bits():
    standings = {b"ab": NOMINEE, b"cd": NOMINEE, b"ef": TOKEN}
    ledger, small = appraised(standings, "longest", [b"ab cd cd ef"] * 4)
    for _ in range(40):
        ledger.absorb(pickle.loads(pickle.dumps(ledger)))
    assert ledger.accounts()[256:] == [tuple(n << 40 for n in row) for row in small.values()]
    assert ledger.tokens == 40 << 40
    assert ledger.exchange(draft_of(standings).roster, 0, 1) == NOMINEE + TOKEN + NOMINEE


def test_a_harmful_nominee_survives_the_trip_to_another_machine():
    standings = {b"bcde": TOKEN, b"ab": NOMINEE}
    ledger, accounts = appraised(standings, "longest", [b"abcde"])
    assert accounts[b"ab"] == (-2, 4, 1)
    assert pickle.loads(pickle.dumps(ledger)).accounts() == ledger.accounts()
