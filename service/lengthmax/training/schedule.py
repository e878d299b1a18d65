"""The steps of a run: how much text each sees within the memory budget, and the sizes it aims at.

Only the settings and the corpus's size go into a schedule, never the threads or the cluster.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import accumulate
from typing import Any

from lengthmax.errors import InputError
from lengthmax.training.settings import BUILT_IN_TOKENS, MIB, TrainSettings

# Resident memory, from measurements with some room to spare.
INTERPRETER_BYTES = 80 * MIB
BYTES_PER_STRING = 600
BYTES_PER_SAMPLE_BYTE = 7
BYTES_PER_OCCURRENCE = 100
MIN_SPARE_BYTES = 24 * MIB

# A larger sample or batch finds no better candidates.
SAMPLE_BYTES_PER_TOKEN = 2000
MIN_SAMPLE_BYTES = 4 * MIB
MAX_BATCH = 6_000_000

MIN_SCOREBOARD = 2000


class Budget:
    """How a run divides the memory that it may use."""

    def __init__(self, settings: TrainSettings) -> None:
        candidates = scoreboard_size(settings, 2 * settings.vocab_size)
        self._tables = BYTES_PER_STRING * (settings.vocab_size * 5 // 4 + candidates)
        self._spare = settings.memory - INTERPRETER_BYTES - self._tables
        if self._spare < MIN_SPARE_BYTES:
            needed = -(-(settings.memory - self._spare + MIN_SPARE_BYTES) // 10**6)
            raise InputError(f"a vocabulary of this size needs a memory budget of {needed}MB")
        enough = sample_bytes(settings, SAMPLE_BYTES_PER_TOKEN)
        #: The most text that is held in memory.
        self.sample_bytes = min(enough, self._spare // BYTES_PER_SAMPLE_BYTE)
        self.batch_size = min(MAX_BATCH, self._spare // BYTES_PER_OCCURRENCE)

    @property
    def max_threads(self) -> int:
        """As many as fit in half the spare memory, each with a block of text and its own scores."""
        return max(2, self._spare // 2 // (16 * MIB + self._tables // 8))


def sample_bytes(settings: TrainSettings, per_token: int) -> int:
    return max(per_token * settings.vocab_size, MIN_SAMPLE_BYTES)


def scoreboard_size(settings: TrainSettings, wanted: int) -> int:
    return settings.scoreboard_size or max(wanted, MIN_SCOREBOARD)


@dataclass(frozen=True)
class Grow:
    """Take the learned tokens to `size` by the paper's loop."""

    sample_bytes: int
    scoreboard_size: int
    size: int
    word_starts: int = 0
    """The tokens to take first from among the pairs of a space and a letter."""


@dataclass(frozen=True)
class Search:
    """Find candidates that might do better than the worst tokens."""

    sample_bytes: int
    scoreboard_size: int


@dataclass(frozen=True)
class Exchange:
    """Score all strings, drop tokens down to `keep`, then add candidates up to `fill`."""

    sample_bytes: int
    keep: int
    fill: int
    carry: int | None = None
    """If set, only so many of the best candidates stay."""


Step = Grow | Search | Exchange


@dataclass(frozen=True)
class Round:
    search: Search
    exchanges: list[Exchange]


@dataclass(frozen=True)
class Schedule:
    phases: list[Grow]
    rounds: list[Round]

    @classmethod
    def from_json(cls, data: dict[str, Any]) -> "Schedule":
        rounds = [
            Round(Search(**it["search"]), [Exchange(**step) for step in it["exchanges"]])
            for it in data["rounds"]
        ]
        return cls([Grow(**step) for step in data["phases"]], rounds)

    @cached_property
    def steps(self) -> list[Step]:
        steps: list[Step] = [*self.phases]
        for round in self.rounds:
            steps += [round.search, *round.exchanges]
        return steps

    @cached_property
    def shares_done(self) -> list[float]:
        """Of the whole time, as each step starts and at the end."""
        work = [0, *accumulate(map(_cost, self.steps))]
        return [done / work[-1] for done in work]


@dataclass(frozen=True)
class RoundSizes:
    """A round. `candidates` and `exchanges` are in multiples of the tokens to learn."""

    bytes_per_token: int
    """It sees at least this much text for each token of the vocabulary."""
    corpus_share: float
    """It sees at least this much of the corpus."""
    candidates: float
    exchanges: list[tuple[float, float]]
    """The `keep` and the `fill` of each."""


# The early rounds only have to settle the common tokens, which little text shows. Each exchange
# both drops and adds, so that it also mends the mistakes of the one before.
ROUNDS = [
    RoundSizes(100, 0, 1.5, [(0.7, 1.2), (0.8, 1), (0.8, 1)]),
    RoundSizes(240, 0, 1.5, [(0.85, 1.3), (0.95, 1.1), (0.95, 1)]),
    RoundSizes(700, 0.4, 1.2, [(0.92, 1.3), (1, 1.12), (0.98, 1)]),
    RoundSizes(0, 1, 1, [(0.97, 1.2), (0.99, 1.08), (0.99, 1.02), (1, 1)]),
]
CARRIED_CANDIDATES = 0.3

GROW_BYTES_PER_TOKEN = 200  # enough when refinement follows
PHASE_GROWTH = 4
FIRST_PHASE_TOKENS = 400
MAX_WORD_STARTS = 96


def schedule_for(settings: TrainSettings, wanted: int, corpus_bytes: int) -> Schedule:
    """The steps that learn `wanted` tokens."""
    count = settings.refine_rounds
    if count == 0:
        return Schedule(_phases(settings, wanted, corpus_bytes, SAMPLE_BYTES_PER_TOKEN, MIB), [])
    # For fewer rounds than `ROUNDS` has, take its last entries. For more, repeat its last one.
    sizes = ROUNDS[-count:] + ROUNDS[-1:] * (count - len(ROUNDS))
    phases = _phases(settings, wanted, corpus_bytes, GROW_BYTES_PER_TOKEN, MIB // 3)
    return Schedule(phases, [_round(settings, wanted, corpus_bytes, it) for it in sizes])


def _phases(
    settings: TrainSettings, size: int, corpus_bytes: int, bytes_per_token: int, least_bytes: int
) -> list[Grow]:
    """Phases on ever larger samples: the first tokens are so common that little text shows them."""
    seen = min(Budget(settings).sample_bytes, sample_bytes(settings, bytes_per_token))
    least = min(seen // PHASE_GROWTH, least_bytes)
    extending = size < settings.vocab_size - BUILT_IN_TOKENS - len(settings.special_tokens)
    phases: list[Grow] = []
    while not phases or size >= FIRST_PHASE_TOKENS:
        phases.insert(0, Grow(min(seen, corpus_bytes), scoreboard_size(settings, size), size))
        size //= PHASE_GROWTH
        seen = max(seen // PHASE_GROWTH, least)
    if settings.score == "symbols" and not extending:
        phases[0] = replace(phases[0], word_starts=min(MAX_WORD_STARTS, phases[0].size // 8))
    return phases


def _round(settings: TrainSettings, size: int, corpus_bytes: int, sizes: RoundSizes) -> Round:
    def times(multiple: float) -> int:
        return math.ceil(multiple * size)

    share = int(sizes.corpus_share * corpus_bytes)
    seen = max(sample_bytes(settings, sizes.bytes_per_token), share)
    if seen >= corpus_bytes:  # A small corpus can afford the last round every time.
        seen, sizes = corpus_bytes, ROUNDS[-1]
    held = min(seen, Budget(settings).sample_bytes)
    exchanges = [Exchange(seen, times(keep), times(fill)) for keep, fill in sizes.exchanges]
    # Most candidates are hopeless once they have been scored, and would slow every later pass.
    for index in (0, -1):
        exchanges[index] = replace(exchanges[index], carry=times(CARRIED_CANDIDATES))
    # With `min_documents`, ask for more candidates: those in too few documents take up places on
    # the scoreboard, and are only removed afterwards.
    candidates = times(2 if settings.min_documents > 1 else sizes.candidates)
    return Round(Search(held, scoreboard_size(settings, candidates)), exchanges)


def _cost(step: Step) -> int:
    """The time that a step takes, relative to others."""
    return step.sample_bytes * {Grow: 10, Search: 2, Exchange: 1}[type(step)]
