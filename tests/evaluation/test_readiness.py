"""The quick measures for model builders, each against a naive calculation."""

import math
import random
import re
from collections import Counter, defaultdict
from itertools import accumulate, pairwise

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from lengthmax import Tokenizer
from lengthmax._experiments.passages import PASSAGE_BYTES, PassageSample, cut_into_passages, rank
from lengthmax.corpus import Corpus
from lengthmax.errors import InputError
from lengthmax.evaluation import LengthmaxSubject, evaluate
from lengthmax.evaluation.ngram import kneser_ney_bits


def measure(tokenizer, texts, **options):
    subject = LengthmaxSubject("ours", tokenizer)
    return evaluate(Corpus.from_texts(texts), [subject], noise_rate=0, **options).tokenizers[0]


def naive_model(training, vocab_size, order):
    """The probability of an id after a history, straight from Chen and Goodman's equations."""
    ids = [None] * (order - 1) + training
    counts = {order: Counter(tuple(ids[at : at + order]) for at in range(len(training)))}
    for n in range(order - 1, 0, -1):
        counts[n] = Counter(gram[1:] for gram in counts[n + 1])
    followers, discounts = defaultdict(dict), {}
    for n, grams in counts.items():
        for gram, count in grams.items():
            followers[gram[:-1]][gram[-1]] = count
        n1, n2, n3, n4 = (list(grams.values()).count(count) for count in (1, 2, 3, 4))
        discounts[n] = [0, 0.5, 1, 1.5]
        if n1 and n2 and n3 and n4:
            y = n1 / (n1 + 2 * n2)
            estimates = [1 - 2 * y * n2 / n1, 2 - 3 * y * n3 / n2, 3 - 4 * y * n4 / n3]
            discounts[n] = [0, *estimates] if min(estimates) > 0 else discounts[n]

    def probability(history, id):
        lower = probability(history[1:], id) if history else 1 / vocab_size
        if not (seen := followers.get(history)):
            return lower
        discount = discounts[len(history) + 1]
        own = seen.get(id, 0) - discount[min(seen.get(id, 0), 3)]
        set_aside = sum(discount[min(count, 3)] for count in seen.values())
        return (own + set_aside * lower) / sum(seen.values())

    return probability


def naive_bits(training, held_out, vocab_size, order):
    probability = naive_model(training, vocab_size, order)
    ids = [None] * (order - 1) + held_out
    histories = (tuple(ids[at : at + order - 1]) for at in range(len(held_out)))
    return -sum(map(math.log2, map(probability, histories, held_out)))


def fast_bits(training, held_out, vocab_size, order):
    arrays = (np.array(ids, dtype=np.uint32) for ids in (training, held_out))
    return kneser_ney_bits(*arrays, vocab_size, order)


few_ids = st.lists(st.integers(0, 4), min_size=1, max_size=80)


@given(few_ids, few_ids, st.integers(1, 5))
def test_the_ngram_model_equals_the_naive_one(training, held_out, order):
    expected = naive_bits(training, held_out, 6, order)
    assert fast_bits(training, held_out, 6, order) == pytest.approx(expected)


def test_the_ngram_model_equals_the_naive_one_on_real_text(speeches):
    tokenizer = Tokenizer.default()
    ids = tokenizer.encode(" ".join(speeches[-6:])), tokenizer.encode(speeches[-7][:5000])
    assert fast_bits(*ids, 50_000, 4) == pytest.approx(naive_bits(*ids, 50_000, 4))


@given(few_ids, few_ids)
def test_the_probabilities_of_the_next_id_add_up_to_one(training, history):
    before = fast_bits(training, history, 6, 3)
    chances = [2 ** (before - fast_bits(training, [*history, id], 6, 3)) for id in range(6)]
    assert sum(chances) == pytest.approx(1)


def test_random_letters_cost_their_entropy_however_they_are_split():
    letters = random.Random(0)
    texts = ["".join(letters.choices("acgt", k=2000)) for _ in range(200)]
    pairs = Tokenizer.from_tokens([first + second for first in "acgt" for second in "acgt"])
    for tokenizer in (Tokenizer.from_tokens([]), pairs):
        ngram = measure(tokenizer, texts, ngram_order=2).ngram
        assert ngram.bits_per_byte == pytest.approx(2, abs=0.02)
        assert (ngram.training_bytes, ngram.held_out_bytes) == (360_000, 40_000)


def test_the_ngram_model_never_trains_on_what_it_scores(speeches):
    texts, other = [text[:4000] for text in speeches[-4:]], speeches[-5][:5000]
    tokenizer = Tokenizer.default()
    alone = measure(tokenizer, texts, training=Corpus.from_texts([other])).ngram
    assert (alone.training_bytes, alone.held_out_bytes) == tuple(
        len(text.encode()) for text in (other, "".join(texts))
    )
    assert measure(tokenizer, texts, training=Corpus.from_texts([other, *texts])).ngram == alone
    assert measure(tokenizer, texts, training=Corpus.from_texts(texts)).ngram is None
    assert measure(tokenizer, texts, ngram_order=0).ngram is None
    with pytest.raises(InputError, match="n-gram order"):
        measure(tokenizer, texts, ngram_order=9)


def test_broken_joins_are_counted():
    joins = measure(Tokenizer.from_tokens([": A", "\nB"]), ["Answer: A. Then\nB\n\n C: D"]).joins
    assert (joins.tried, joins.broken) == (4, 2)
    assert measure(Tokenizer.default(), ["no join here"]).joins is None


def test_tokens_that_cut_words_are_counted(speeches):
    tokenizer = Tokenizer.default()
    text = speeches[-1].encode("ascii", "ignore").decode()
    edges = [0, *accumulate(len(tokenizer.token_bytes(id)) for id in tokenizer.encode(text))]
    inside = {found.start() for found in re.finditer(r"(?<=\w)(?=\w)", text)}
    phrases = [(a, b) for a, b in pairwise(edges) if len(text[a:b].split()) > 1]
    counted = measure(tokenizer, [text]).cut_words
    assert counted.multi_word_tokens == len(phrases)
    assert counted.cutting == sum(a in inside or b in inside for a, b in phrases) > 0


@pytest.mark.parametrize("text", ["word " * 9000, "line\n" * 9000, "東" * 9000, "short"])
def test_passages_are_short_whole_characters_and_lose_nothing(text):
    passages = list(cut_into_passages([text.encode(), b""]))
    assert "".join(map(bytes.decode, passages)) == text
    assert all(0 < len(passage) <= PASSAGE_BYTES for passage in passages)


@given(st.lists(st.binary(min_size=1, max_size=9), min_size=1), st.integers(1, 40))
def test_a_sample_is_the_lowest_ranks_that_fit(passages, size):
    ranked = sorted(set(passages), key=rank)
    fitting = sum(total <= size for total in accumulate(map(len, ranked)))
    sample = PassageSample(size)
    sample.add(passages)
    assert sample.passages() == ranked[: max(fitting, 1)]
