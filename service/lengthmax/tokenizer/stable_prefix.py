"""The part of a prompt's ids that no continuation could change, and token healing for the rest."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray
from typing_extensions import Self

from lengthmax._engine import Engine


@dataclass(frozen=True, eq=False)
class _Healing:
    """The engine's answers for one `rest`. A pickle holds these in place of the whole engine."""

    longer: list[int]
    shorter: list[int]

    def completions(self, rest: bytes, allowed: Sequence[int]) -> list[int]:
        return list(self.longer)

    def partial_matches(self, rest: bytes) -> list[int]:
        return self.shorter


@dataclass(frozen=True, eq=False)
class StablePrefix:
    """An encoded prompt, and how much of it no continuation could change.

    Made by `Tokenizer.stable_prefix`, which has an example.

    Attributes:
        ids: The ids of the whole prompt.
        stable: How many of them, from the first, are final. It is never too high, but may be a
            little low under the rule `fewest`, and before an unfinished special token.
        rest: The text of the others.
    """

    ids: NDArray[np.uint32]
    stable: int
    """For any `more`: `encode(prompt + more)` is `ids[:stable]` and then `encode(rest + more)`."""
    rest: bytes
    _engine: Engine | _Healing = field(repr=False)
    _allowed: Sequence[int] = field(repr=False)

    def completions(self) -> list[int]:
        """The ids of the tokens that start with all of `rest`.

        For token healing, give the model `ids[:stable]` and let it choose only among these.
        Under the rule `words`, `rest` may be a whole token that waits for the next character, and
        is then one of them.
        """
        return self._engine.completions(self.rest, self._allowed)

    def partial_matches(self) -> list[int]:
        """The ids of the tokens that `rest` starts with, shortest first.

        Token healing needs these too when `rest` is longer than any token, as it can be under the
        rule `fewest`.
        """
        return self._engine.partial_matches(self.rest)

    def __reduce__(self) -> tuple[type[Self], tuple[object, ...]]:
        healing = _Healing(self.completions(), self.partial_matches())
        return type(self), (self.ids, self.stable, self.rest, healing, ())
