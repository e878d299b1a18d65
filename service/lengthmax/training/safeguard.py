"""Holds refinement to what growing achieved."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

from lengthmax.training.draft import NOMINEE, TOKEN, Draft
from lengthmax.training.steps import Stepper
from lengthmax.training.target import Target

MAX_RESTORES = 6


class Safeguard:
    """Compares refined drafts with the grown one, by the tokens that the whole corpus needs."""

    def __init__(self, grown: Sequence[bytes], target: Target, stepper: Stepper) -> None:
        self._grown = grown
        self._target = target
        self._stepper = stepper

    def passes(self, draft: Draft) -> bool:
        return self._stepper.count(draft) <= self._bar

    def mend(self, refined: Draft) -> Draft:
        """`refined` with the grown tokens that it misses, or if that is still worse, the grown."""
        best = refined
        fewest = needed = self._stepper.count(refined)
        draft = refined.joined_by(self._grown, NOMINEE)
        size = self._target.wanted + len(self._target.start().tokens())
        for _ in range(MAX_RESTORES):
            vacancies = size - len(draft.tokens())
            standings = self._stepper.restore(draft, vacancies, needed - self._bar)
            if standings == draft.standings:
                break
            draft = replace(draft, standings=standings)
            if (needed := self._stepper.count(draft)) < fewest:
                best, fewest = self._draft_of(draft.tokens()), needed
        return best if fewest <= self._bar else self._draft_of(self._grown)

    @cached_property
    def _bar(self) -> int:
        return self._stepper.count(self._draft_of(self._grown))

    def _draft_of(self, tokens: Sequence[bytes]) -> Draft:
        return self._target.start().joined_by(tokens, TOKEN)
