"""Each measure against a calculation that shares no code with it."""

import math
import statistics
from collections import Counter
from dataclasses import asdict
from itertools import accumulate

import numpy as np
import pytest

from lengthmax import Tokenizer
from lengthmax.corpus import Corpus
from lengthmax.errors import InputError
from lengthmax.evaluation import LengthmaxSubject, evaluate
from lengthmax.evaluation.measures import add_noise
from support.samples import CODE, MULTILINGUAL


def measure(tokenizer, texts, **options):
    subject = LengthmaxSubject("ours", tokenizer)
    return evaluate(Corpus.from_texts(texts), [subject], **options).tokenizers[0]


@pytest.fixture(scope="module")
def tokenizer():
    return Tokenizer.default()


@pytest.fixture(scope="module")
def texts(speeches):
    return [*speeches[-3:], CODE, *MULTILINGUAL]


@pytest.fixture(scope="module")
def result(tokenizer, texts):
    return measure(tokenizer, texts)


@pytest.fixture(scope="module")
def counts(tokenizer, texts):
    return Counter(id for text in texts for id in tokenizer.encode(text))


def test_compression_and_vocabulary_use(result, tokenizer, texts, counts):
    assert result.total.tokens == counts.total()
    assert result.total.tokens_per_character == counts.total() / len("".join(texts))
    assert result.total.tokens_per_word == counts.total() / len(" ".join(texts).split())
    assert result.vocabulary_use == len(counts) / tokenizer.vocab_size
    assert result.lossless


def test_fallback(result, texts, counts):
    stray_bytes = sum(counts[id] for id in range(128, 256))
    single_bytes = sum(counts[id] for id in range(256))
    assert stray_bytes > 0
    assert result.fallback.byte_fallback_rate == stray_bytes / counts.total()
    assert result.fallback.coverage == 1 - stray_bytes / len("".join(texts).encode())
    assert result.fallback.single_byte_rate == single_bytes / counts.total()


def test_zipf_and_head_variance(result, counts):
    ranked = sorted(counts.values(), reverse=True)
    x = [math.log10(rank) for rank in range(1, len(ranked) + 1)]
    y = [math.log10(count) for count in ranked]
    slope, intercept = statistics.linear_regression(x, y)
    residual = sum((b - slope * a - intercept) ** 2 for a, b in zip(x, y, strict=True))
    assert result.zipf.exponent == pytest.approx(-slope)
    assert result.zipf.r_squared == pytest.approx(1 - residual / len(y) / statistics.pvariance(y))

    head = [count / counts.total() for count in ranked[:50]]
    assert result.top_50_variance == pytest.approx(statistics.pvariance(head))
    assert [share for _, share in result.top_50] == head
    assert all(ranked[rank - 1] == count for rank, count in result.rank_frequency)


def test_a_perfect_power_law_is_recognised():
    text = "".join(letter * (3600 // rank**2) for rank, letter in enumerate("abcdef", start=1))
    zipf = measure(Tokenizer.from_tokens([]), [text]).zipf
    assert (zipf.exponent, zipf.r_squared) == pytest.approx((2, 1))


def test_composition_against_the_text_around_each_token(tokenizer, speeches):
    texts = [text.encode("ascii", "ignore").decode() for text in (*speeches[-2:], CODE)]
    kinds_of = {}
    for text in texts:
        ids = tokenizer.encode(text)
        ends = list(accumulate(len(tokenizer.token_bytes(id)) for id in ids))
        for id, start, end in zip(ids, [0, *ends], ends, strict=False):
            words = [word for word in text[start:end].split() if any(map(str.isalpha, word))]
            cuts = [text[at - 1 : at + 1].isalpha() for at in (start, end) if 0 < at < len(text)]
            one_word = "fragments" if any(cuts) else "words"
            kind = {0: "other", 1: one_word}.get(len(words), "multi_word")
            kinds_of.setdefault(id, []).append(kind)
    in_text = Counter(kind for kinds in kinds_of.values() for kind in kinds)
    entries = Counter(statistics.mode(sorted(kinds, reverse=True)) for kinds in kinds_of.values())

    result = measure(tokenizer, texts)
    for ours, theirs in (
        (result.composition_of_text, in_text),
        (result.composition_of_entries, entries),
    ):
        assert asdict(ours) == {kind: count / theirs.total() for kind, count in theirs.items()}


def test_the_end_of_a_document_ends_a_word():
    tokenizer = Tokenizer.from_tokens(["cat", "dog"])
    assert measure(tokenizer, ["cat", "dog"]).composition_of_text.words == 1
    assert measure(tokenizer, ["catdog"]).composition_of_text.fragments == 1


def test_noise_replaces_the_stated_share_of_characters(texts):
    text = "".join(texts)
    noisy = add_noise(text, 0.03, np.random.default_rng(1))
    changed = [new for old, new in zip(text, noisy, strict=True) if old != new]
    assert len(changed) / len(text) == pytest.approx(0.03, abs=0.002)
    assert set(changed) == set("abcdefghijklmnopqrstuvwxyz")
    assert "e" not in add_noise("e" * 1000, 1, np.random.default_rng(1))


def test_the_effect_of_noise_follows_its_probability():
    """A pair survives with probability 0.97², and otherwise costs two tokens."""
    tokenizer = Tokenizer.from_tokens(["AB"])
    noise = measure(tokenizer, ["AB" * 100_000]).noise
    assert noise.token_increase == pytest.approx(1 - 0.97**2, abs=0.003)
    assert noise == measure(tokenizer, ["AB" * 100_000]).noise
    assert measure(tokenizer, ["AB"], noise_rate=0).noise is None


def test_savings_follow_from_the_token_counts():
    subjects = [
        LengthmaxSubject("bytes", Tokenizer.from_tokens([])),
        LengthmaxSubject("pairs", Tokenizer.from_tokens(["ab"])),
    ]
    [saving] = evaluate(Corpus.from_texts(["abcd"]), subjects).savings
    assert (saving.name, saving.against) == ("pairs", "bytes")
    assert (saving.tokens, saving.estimated_kv_cache) == (1 / 4, 1 / 4)
    assert saving.estimated_attention == 7 / 16


def test_no_text_is_an_error(tokenizer):
    with pytest.raises(InputError, match="no text"):
        measure(tokenizer, [" \n"])
