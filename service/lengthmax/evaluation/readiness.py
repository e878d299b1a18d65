"""Quick signs of how a tokenizer would serve a model, taken on samples of the text."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from lengthmax.evaluation.ngram import kneser_ney_bits
from lengthmax.evaluation.passages import SHARE_HELD_OUT, PassageSample, first_bytes
from lengthmax.evaluation.report import BrokenJoins, NGram
from lengthmax.evaluation.subject import Subject
from lengthmax.words import JOIN

SAMPLE_BYTES = 8_000_000
TRAINING_BYTES = 64_000_000
MAX_ORDER = 8
_MOST_JOINS = 2000
_CHARACTERS_AROUND_A_JOIN = 300


@dataclass(frozen=True)
class NGramTexts:
    training: list[bytes]
    held_out: list[bytes]

    @classmethod
    def of(cls, measured: PassageSample, training: PassageSample | None) -> "NGramTexts":
        """With no text to train on, most of the measured text serves. No passage is in both."""
        held_out = measured.passages()
        candidates = training.passages() if training else held_out
        if not training:
            held_out = first_bytes(held_out, SHARE_HELD_OUT * sum(map(len, held_out)))
        excluded = set(held_out)
        return cls([passage for passage in candidates if passage not in excluded], held_out)

    def score(self, subject: Subject, order: int) -> NGram:
        training, held_out = map(subject.encode_joined, (self.training, self.held_out))
        bits = kneser_ney_bits(training, held_out, subject.separator + 1, order)
        size = sum(map(len, self.held_out))
        return NGram(order, sum(map(len, self.training)), size, bits / size)


def prompts_and_wholes(passages: Sequence[bytes]) -> list[tuple[str, str]]:
    """At evenly spaced joins: the text before each, and the same with some of what follows."""
    texts = [passage.decode() for passage in passages]
    joins = [(text, join.start()) for text in texts for join in JOIN.finditer(text)]
    pairs = []
    for text, at in joins[:: len(joins) // _MOST_JOINS + 1]:
        start = max(at - _CHARACTERS_AROUND_A_JOIN, 0)
        pairs.append((text[start:at], text[start : at + _CHARACTERS_AROUND_A_JOIN]))
    return pairs


def broken_joins(subject: Subject, pairs: Sequence[tuple[str, str]]) -> BrokenJoins | None:
    if not pairs:
        return None
    prompts, wholes = (subject.encode(list(texts)).documents for texts in zip(*pairs, strict=True))
    broken = sum(
        not np.array_equal(prompt, whole[: len(prompt)])
        for prompt, whole in zip(prompts, wholes, strict=True)
    )
    return BrokenJoins(len(pairs), broken)
