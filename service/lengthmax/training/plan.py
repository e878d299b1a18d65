"""The steps of a run and the memory each may take, worked out before any is taken.

Only the settings and the corpus's size go into a plan, never the threads or the cluster.
"""

from dataclasses import dataclass

from lengthmax.errors import InputError
from lengthmax.training.settings import MIB, TrainSettings

# Resident memory, from measurements with some room to spare.
INTERPRETER_BYTES = 80 * MIB
BYTES_PER_TOKEN = 1600
BYTES_PER_SAMPLE_BYTE = 10
BYTES_PER_SIGHTING = 100
MIN_SPARE_BYTES = 24 * MIB

# A larger sample or batch finds no better candidates.
SAMPLE_BYTES_PER_TOKEN = 2000
MIN_SAMPLE_BYTES = 4 * MIB
MAX_BATCH = 6_000_000

PHASE_GROWTH = 4
FIRST_PHASE_TOKENS = 400
MIN_SCOREBOARD = 2000


@dataclass(frozen=True)
class Grow:
    """Take the learned tokens to `size` by the paper's loop."""

    size: int
    sample_bytes: int
    scoreboard_size: int


@dataclass(frozen=True)
class Nominate:
    sample_bytes: int
    scoreboard_size: int


@dataclass(frozen=True)
class Exchange:
    """Appraise on all shards, drop tokens down to `keep`, then admit nominees up to `fill`."""

    keep: int
    fill: int
    carry: int | None = None
    """Set in the last step of a round: the nominees that stay for the next."""


Step = Grow | Nominate | Exchange


class Budget:
    def __init__(self, settings: TrainSettings) -> None:
        strings = settings.vocab_size + max(settings.vocab_size, settings.scoreboard_size or 0)
        self._tables = BYTES_PER_TOKEN * strings // 2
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
    sample_bytes = Budget(settings).sample_bytes
    steps = _growth(settings, wanted, sample_bytes, corpus_bytes)
    nominate = Nominate(min(sample_bytes, corpus_bytes), _scoreboard(settings, wanted))
    for round_ in range(settings.refine_rounds):
        surplus = 0.12 * 0.15 ** (round_ / max(settings.refine_rounds - 1, 1))
        carry = wanted // 4 if round_ + 1 < settings.refine_rounds else 0
        over = [wanted + max(round(wanted * surplus * share), 1) for share in (1, 0.7, 0.4, 0.2)]
        steps += [
            nominate,
            *(Exchange(wanted, fill) for fill in over[:3]),
            Exchange(over[3], wanted),
            Exchange(wanted, wanted, carry),
        ]
    return steps


def _growth(settings: TrainSettings, size: int, sample_bytes: int, corpus_bytes: int) -> list[Step]:
    """Phases on ever larger samples: the first tokens are so common that little text shows them."""
    if settings.refine_rounds:
        sample_bytes = max(sample_bytes // 4, min(sample_bytes, MIN_SAMPLE_BYTES))
    least = sample_bytes // 8
    steps: list[Step] = []
    while not steps or size >= FIRST_PHASE_TOKENS:
        steps.insert(0, Grow(size, min(sample_bytes, corpus_bytes), _scoreboard(settings, size)))
        size //= PHASE_GROWTH
        sample_bytes = max(sample_bytes // PHASE_GROWTH, min(least, MIN_SAMPLE_BYTES // 2))
    return steps


def _scoreboard(settings: TrainSettings, tokens: int) -> int:
    return settings.scoreboard_size or max(tokens, MIN_SCOREBOARD)


def cost(step: Step, corpus_bytes: int) -> float:
    """The time that a step takes, relative to others."""
    match step:
        case Grow():
            return 10.0 * step.sample_bytes
        case Nominate():
            return 2.5 * step.sample_bytes
        case Exchange():
            return corpus_bytes
