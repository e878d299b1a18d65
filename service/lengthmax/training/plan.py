"""The steps of a run and the memory each may take, worked out before any is taken.

Only the settings and the corpus's size go into a plan, never the threads or the cluster.
"""

from dataclasses import dataclass, replace

from lengthmax.errors import InputError
from lengthmax.training.settings import BUILT_IN_TOKENS, MIB, TrainSettings

# Resident memory, from measurements with some room to spare.
INTERPRETER_BYTES = 80 * MIB
BYTES_PER_STRING = 600
BYTES_PER_SAMPLE_BYTE = 7
BYTES_PER_SIGHTING = 100
MIN_SPARE_BYTES = 24 * MIB

# A larger sample or batch finds no better candidates.
SAMPLE_BYTES_PER_TOKEN = 2000
MIN_SAMPLE_BYTES = 4 * MIB
MAX_BATCH = 6_000_000

GROW_BYTES_PER_TOKEN = 500  # enough when refinement follows
PHASE_GROWTH = 4
FIRST_PHASE_TOKENS = 400
MAX_WORD_STARTS = 96
MIN_SCOREBOARD = 2000

# A round admits a surplus of nominees, then sheds it in steps, appraising anew after each.
FIRST_SURPLUS, LAST_SURPLUS = 0.5, 0.06
SHEDDING = (0.5, 0.2, 0.06, 0.0)
# Earlier rounds see a new sample at each step: that is cheaper, and shakes off local optima.
FULL_ROUNDS = 2
EARLY_BYTES_PER_TOKEN = 400


@dataclass(frozen=True)
class Grow:
    """Take the learned tokens to `size` by the paper's loop."""

    sample_bytes: int
    scoreboard_size: int
    size: int
    word_starts: int = 0
    """The tokens to take first from among the pairs of a space and a letter."""


@dataclass(frozen=True)
class Nominate:
    """Find strings that might do better than the worst tokens."""

    sample_bytes: int
    scoreboard_size: int


@dataclass(frozen=True)
class Exchange:
    """Appraise all strings, drop tokens down to `keep`, then admit nominees up to `fill`."""

    sample_bytes: int
    keep: int
    fill: int
    carry: int | None = None
    """Set in the last step of a round: the nominees that stay for the next."""


Step = Grow | Nominate | Exchange


class Budget:
    def __init__(self, settings: TrainSettings) -> None:
        nominees = _nominees(settings, settings.vocab_size)
        self._tables = BYTES_PER_STRING * (settings.vocab_size * 5 // 4 + nominees)
        self._spare = settings.memory - INTERPRETER_BYTES - self._tables
        if self._spare < MIN_SPARE_BYTES:
            needed = -(-(settings.memory - self._spare + MIN_SPARE_BYTES) // 10**6)
            raise InputError(f"a vocabulary of this size needs a memory budget of {needed}MB")
        enough = max(SAMPLE_BYTES_PER_TOKEN * settings.vocab_size, MIN_SAMPLE_BYTES)
        self.sample_bytes = min(enough, self._spare // BYTES_PER_SAMPLE_BYTE)
        self.batch_size = min(MAX_BATCH, self._spare // BYTES_PER_SIGHTING)

    @property
    def max_threads(self) -> int:
        """Each holds a block of text and its own ledgers."""
        return max(2, self._spare // 2 // (16 * MIB + self._tables // 8))


def plan(settings: TrainSettings, wanted: int, corpus_bytes: int) -> list[Step]:
    """The steps that learn `wanted` tokens."""
    held = Budget(settings).sample_bytes
    steps = _growth(settings, wanted, held)
    for rounds_left in reversed(range(settings.refine_rounds)):
        steps += _round(settings, wanted, rounds_left, held, corpus_bytes)
    return [replace(step, sample_bytes=min(step.sample_bytes, corpus_bytes)) for step in steps]


def _growth(settings: TrainSettings, size: int, held: int) -> list[Step]:
    """Phases on ever larger samples: the first tokens are so common that little text shows them."""
    per_token = GROW_BYTES_PER_TOKEN if settings.refine_rounds else SAMPLE_BYTES_PER_TOKEN
    sample_bytes = min(held, max(per_token * settings.vocab_size, MIN_SAMPLE_BYTES))
    least = min(sample_bytes // PHASE_GROWTH, MIB)
    extending = size < settings.vocab_size - BUILT_IN_TOKENS - len(settings.special_tokens)
    phases: list[Grow] = []
    while not phases or size >= FIRST_PHASE_TOKENS:
        scoreboard_size = settings.scoreboard_size or max(size, MIN_SCOREBOARD)
        phases.insert(0, Grow(sample_bytes, scoreboard_size, size))
        size //= PHASE_GROWTH
        sample_bytes = max(sample_bytes // PHASE_GROWTH, least)
    if settings.score == "symbols" and not extending:
        phases[0] = replace(phases[0], word_starts=min(MAX_WORD_STARTS, phases[0].size // 8))
    return list(phases)


def _round(
    settings: TrainSettings, size: int, rounds_left: int, held: int, corpus_bytes: int
) -> list[Step]:
    seen = corpus_bytes
    if rounds_left >= FULL_ROUNDS:
        seen = max(EARLY_BYTES_PER_TOKEN * settings.vocab_size, MIN_SAMPLE_BYTES)
        seen *= 2 if rounds_left == FULL_ROUNDS else 1
    earliness = rounds_left / (settings.refine_rounds - 1) if settings.refine_rounds > 1 else 0.5
    surplus = size * (LAST_SURPLUS + (FIRST_SURPLUS - LAST_SURPLUS) * earliness)
    *shedding, last = (Exchange(seen, size + int(surplus * left), size) for left in SHEDDING)
    return [
        Nominate(min(seen, held), _nominees(settings, size)),
        Exchange(seen, size, size + 1 + int(surplus)),
        *shedding,
        replace(last, carry=(size + 3) // 4 if rounds_left else 0),
    ]


def _nominees(settings: TrainSettings, size: int) -> int:
    return settings.scoreboard_size or max(2 * size, MIN_SCOREBOARD)


def cost(step: Step) -> int:
    """The time that a step takes, relative to others."""
    return step.sample_bytes * {Grow: 7, Nominate: 3, Exchange: 1}[type(step)]
