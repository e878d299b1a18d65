"""Makes sure that refining never leaves a vocabulary worse than growing did."""

from collections.abc import Sequence
from functools import cached_property
from itertools import filterfalse

from lengthmax.training.trainer import Trainer
from lengthmax.training.vocabulary import CANDIDATE, FIXED, TOKEN, WorkingVocabulary

MAX_RESTORES = 6
NEGLIGIBLE_GAIN = 0.0005
"""Of the corpus's tokens. A pass that gains less is not followed by another."""


class Baseline:
    """The grown vocabulary. Others are compared with it by the tokens that the corpus needs."""

    def __init__(self, trainer: Trainer, grown: Sequence[bytes]) -> None:
        self._trainer = trainer
        self._grown = grown

    def is_worse_than_grown(self, vocabulary: WorkingVocabulary) -> bool:
        return self._trainer.count_tokens(vocabulary) > self._grown_count

    def restore(self, refined: WorkingVocabulary) -> WorkingVocabulary:
        """Take back the grown tokens that `refined` misses, or at worst the grown vocabulary."""
        best, count = self._with_missed_tokens(refined)
        if count > self._grown_count:
            best = self._with_repeats(best)
            if self.is_worse_than_grown(best):
                return self._of(self._grown)
        return best

    def _with_missed_tokens(self, refined: WorkingVocabulary) -> tuple[WorkingVocabulary, int]:
        trainer, best = self._trainer, refined
        fewest = count = trainer.count_tokens(refined)
        vocabulary = self._of(refined.tokens()).adding(self._grown, CANDIDATE)
        size = trainer.target.wanted + len(trainer.target.start().tokens())
        for _ in range(MAX_RESTORES):
            before, count_before = vocabulary, count
            vacancies = size - len(vocabulary.tokens())
            vocabulary = trainer.restore(vocabulary, vacancies, count - self._grown_count)
            if vocabulary.roles == before.roles:
                break
            if (count := trainer.count_tokens(vocabulary)) <= fewest:
                best, fewest = self._of(vocabulary.tokens()), count
            if count <= self._grown_count and abs(count_before - count) < NEGLIGIBLE_GAIN * count:
                break
        return best, fewest

    def _with_repeats(self, refined: WorkingVocabulary) -> WorkingVocabulary:
        """Takes back every grown token that repeats a pattern, in place of the worst others.

        Their scores can mislead: in a long run, each use is charged for how the run then ends.
        """
        target = self._trainer.target
        extended = set(target.start().tokens())
        repeats = [it for it in self._grown if _is_repeat(it) and it not in extended]
        others = filterfalse(set(repeats).__contains__, refined.tokens())
        vocabulary = self._of(list(others)).adding(repeats, FIXED)
        kept = self._of(self._trainer.prune(vocabulary, target.wanted - len(repeats)).tokens())
        # Pruning always drops unused tokens, which can leave too few. There are no better ones to
        # add here, so fill up with the refined tokens again.
        topped_up = kept.adding(refined.tokens(), TOKEN)
        return self._of(topped_up.tokens()[: len(extended) + target.wanted])

    @cached_property
    def _grown_count(self) -> int:
        return self._trainer.count_tokens(self._of(self._grown))

    def _of(self, tokens: Sequence[bytes]) -> WorkingVocabulary:
        return self._trainer.target.start().adding(tokens, TOKEN)


def _is_repeat(string: bytes) -> bool:
    return any(string.startswith(string[period:]) for period in range(1, len(string) // 2 + 1))
