"""The engine's steps on real text and between machines. Their oracles are in engine/core/tests."""

import pickle
from collections import Counter

from lengthmax import TrainSettings, _engine
from lengthmax.training.vocabulary import CANDIDATE, TOKEN, StringSet, WorkingVocabulary


def vocabulary_of(roles):
    return WorkingVocabulary(StringSet(roles), b"".join(roles.values())).compiled


def scores_of(roles, documents):
    scores = _engine.Scores()
    scores.measure(vocabulary_of(roles), "longest", _engine.pack_documents(documents, False))
    return scores


def test_candidates_come_best_first_also_when_counted_in_batches(paragraphs):
    """With no tokens the candidates are two or three bytes, and save one or two each time."""
    texts = [text.encode("ascii", "ignore") for text in paragraphs]
    counts = Counter(t[at : at + n] for t in texts for n in (2, 3) for at in range(len(t) - n + 1))
    savings = {string: count * (len(string) - 1) for string, count in counts.items()}
    sample = _engine.Sample()
    sample.push(_engine.pack_documents(texts, False))

    def best(count, batch_size):
        searcher = _engine.Searcher(TrainSettings(vocab_size=1000), [], batch_size, 2)
        return searcher.find_candidates(sample, vocabulary_of({}), "longest", count)

    candidates = best(200, batch_size=10**6)
    assert [savings[string] for string in candidates] == sorted(savings.values())[::-1][:200]
    assert set(candidates[:150]) < set(best(2000, batch_size=1000)[:200])


def test_counts_above_32_bits():
    roles = {b"ab": CANDIDATE, b"cd": CANDIDATE, b"ef": TOKEN}
    scores = scores_of(roles, [b"ab cd cd ef"] * 4)
    small = scores.totals()
    for _ in range(40):
        scores.merge(pickle.loads(pickle.dumps(scores)))
    assert scores.totals() == [tuple(number << 40 for number in row) for row in small]
    assert scores.tokens == 40 << 40
    assert scores.exchange(vocabulary_of(roles), 0, 1) == CANDIDATE + TOKEN + CANDIDATE


def test_a_harmful_candidate_survives_the_trip_to_another_machine():
    scores = scores_of({b"bcde": TOKEN, b"ab": CANDIDATE}, [b"abcde"])
    assert scores.totals()[-1] == (-2, 4, 1)
    assert pickle.loads(pickle.dumps(scores)).totals() == scores.totals()
