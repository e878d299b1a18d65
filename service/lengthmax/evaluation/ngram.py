"""How predictable ids are, quickly and without noise.

The model is interpolated Kneser-Ney, with the three discounts of Chen and Goodman.
"""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from lengthmax._experiments.passages import SHARE_HELD_OUT, PassageSample, first_bytes
from lengthmax.evaluation.report import NGram
from lengthmax.evaluation.subject import Ids, Subject

FALLBACK_DISCOUNTS = (0.0, 0.5, 1.0, 1.5)


def ngram_scores(
    subjects: Sequence[Subject], order: int, measured: PassageSample, other: PassageSample | None
) -> list[NGram]:
    """Trains on `other`, or else on most of `measured`. Empty if no text is left to train on."""
    held_out = measured.passages()
    candidates = other.passages() if other else held_out
    if not other:
        held_out = first_bytes(held_out, SHARE_HELD_OUT * sum(map(len, held_out)))
    excluded = set(held_out)
    training = [passage for passage in candidates if passage not in excluded]
    size = sum(map(len, held_out))

    def score(subject: Subject) -> NGram:
        seen, tested = map(subject.encode_joined, (training, held_out))
        bits = kneser_ney_bits(seen, tested, subject.separator + 1, order)
        return NGram(order, sum(map(len, training)), size, bits / size)

    return list(map(score, subjects)) if training else []


def kneser_ney_bits(training: Ids, held_out: Ids, vocab_size: int, order: int) -> float:
    """The bits that `held_out` costs under a model of `training`. Ids are below `vocab_size`."""
    padding = np.full(order - 1, vocab_size, dtype=np.int64)
    ids = np.concatenate([padding, training, padding, held_out])
    seen = slice(len(padding), len(padding) + len(training))
    tested = slice(len(ids) - len(held_out), None)

    # grams[n][i] numbers the n-gram that ends at ids[i]. The empty one is always number 0.
    grams = [np.zeros(len(ids), dtype=np.int32), ids.astype(np.int32)]
    for _ in range(order - 1):
        keys = np.roll(grams[-1], 1).astype(np.int64) * (vocab_size + 1) + ids
        grams.append(np.unique(keys, return_inverse=True)[1].astype(np.int32))

    probability = np.full(len(held_out), 1 / vocab_size)
    for n in range(1, order + 1):
        gram, context = grams[n], np.roll(grams[n - 1], 1)
        # Below the highest order, an n-gram counts once for each different id before it.
        counted = gram[seen] if n == order else _one_for_each(grams[n + 1][seen], gram[seen])
        counts = np.bincount(counted, minlength=gram.max() + 1)
        given_up = _discounts(counts)[np.minimum(counts, 3)]
        context_of = np.zeros(len(counts), dtype=np.int32)
        context_of[gram] = context
        total = np.bincount(context_of, weights=counts)[context[tested]]
        set_aside = np.bincount(context_of, weights=given_up)[context[tested]]
        mass = (counts - given_up)[gram[tested]] + set_aside * probability
        np.divide(mass, total, out=probability, where=total > 0)
    return float(-np.log2(probability).sum())


def _one_for_each(numbers: NDArray[np.int32], values: NDArray[np.int32]) -> NDArray[np.int32]:
    """The value that goes with each distinct number."""
    by_number = np.full(numbers.max() + 1, -1, dtype=np.int32)
    by_number[numbers] = values
    return by_number[by_number >= 0]


def _discounts(counts: NDArray[np.intp]) -> NDArray[np.float64]:
    """What is taken from a count of 0, 1, 2, and 3 or more. Little text gives no estimate."""
    times = [np.count_nonzero(counts == count) for count in range(5)]
    if all(times[1:]):
        ratio = times[1] / (times[1] + 2 * times[2])
        estimates = [k - (k + 1) * ratio * times[k + 1] / times[k] for k in (1, 2, 3)]
        if min(estimates) > 0:
            return np.array([0, *estimates])
    return np.array(FALLBACK_DISCOUNTS)
