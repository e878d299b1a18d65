"""A vocabulary in the making: all that one step of training hands to the next."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from itertools import compress

from lengthmax import _engine

NOMINEE, TOKEN, FIXED = b"\0", b"\1", b"\2"


class Pool:
    """Tokens and nominees, with the automaton that finds them."""

    def __init__(self, strings: Iterable[bytes]) -> None:
        self.strings = tuple(strings)

    @cached_property
    def lexicon(self) -> _engine.Lexicon:
        return _engine.Lexicon(self.strings)

    def __reduce__(self) -> tuple[object, ...]:
        return _received, (self.strings,)


@lru_cache(maxsize=1)
def _received(strings: tuple[bytes, ...]) -> Pool:
    """A cluster's worker gets the same pool for every pass of a round, and compiles it once."""
    return Pool(strings)


@dataclass(frozen=True)
class Draft:
    pool: Pool
    standings: bytes
    """`NOMINEE`, `TOKEN` or `FIXED` for each string. The fixed are those being extended."""

    @classmethod
    def of(cls, fixed: Sequence[bytes]) -> "Draft":
        return cls(Pool(fixed), FIXED * len(fixed))

    @cached_property
    def roster(self) -> _engine.Roster:
        return _engine.Roster(self.pool.lexicon, self.standings)

    def __reduce__(self) -> tuple[object, ...]:
        return Draft, (self.pool, self.standings)

    @property
    def size(self) -> int:
        """The tokens learned in this run."""
        return self.standings.count(TOKEN)

    def tokens(self) -> list[bytes]:
        return list(compress(self.pool.strings, self.standings))

    def joined_by(self, strings: Sequence[bytes], standing: bytes) -> "Draft":
        known = set(self.pool.strings)
        new = [string for string in strings if string not in known]
        return Draft(Pool([*self.pool.strings, *new]), self.standings + standing * len(new))

    def select(self, indices: Sequence[int]) -> "Draft":
        strings = map(self.pool.strings.__getitem__, indices)
        return Draft(Pool(strings), bytes(map(self.standings.__getitem__, indices)))
