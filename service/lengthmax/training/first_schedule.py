"""The first release's schedule, by which a run that it began is finished. Never change it."""

from dataclasses import replace

from lengthmax.training.budget import SAMPLE_BYTES_PER_TOKEN, Budget, sample_bytes, scoreboard_size
from lengthmax.training.schedule import Exchange, Round, Schedule, Search, phases_for
from lengthmax.training.settings import MIB, TrainSettings

GROW_BYTES_PER_TOKEN = 500
FIRST_SURPLUS, LAST_SURPLUS = 0.5, 0.06
SURPLUS_LEFT = (0.5, 0.2, 0.06, 0.0)
FULL_ROUNDS = 2
EARLY_BYTES_PER_TOKEN = 400


def first_schedule(settings: TrainSettings, wanted: int, corpus_bytes: int) -> Schedule:
    per_token = GROW_BYTES_PER_TOKEN if settings.refine_rounds else SAMPLE_BYTES_PER_TOKEN
    rounds_left = reversed(range(settings.refine_rounds))
    return Schedule(
        phases_for(settings, wanted, corpus_bytes, per_token, MIB),
        [_round(settings, wanted, left, corpus_bytes) for left in rounds_left],
    )


def _round(settings: TrainSettings, size: int, rounds_left: int, corpus_bytes: int) -> Round:
    seen = corpus_bytes
    if rounds_left >= FULL_ROUNDS:
        early = sample_bytes(settings, EARLY_BYTES_PER_TOKEN)
        seen = min(early * (2 if rounds_left == FULL_ROUNDS else 1), corpus_bytes)
    earliness = rounds_left / (settings.refine_rounds - 1) if settings.refine_rounds > 1 else 0.5
    surplus = size * (LAST_SURPLUS + (FIRST_SURPLUS - LAST_SURPLUS) * earliness)
    *dropping, last = (Exchange(seen, size + int(surplus * left), size) for left in SURPLUS_LEFT)
    return Round(
        Search(min(seen, Budget(settings).sample_bytes), scoreboard_size(settings, 2 * size)),
        [
            Exchange(seen, size, size + 1 + int(surplus)),
            *dropping,
            replace(last, carry=(size + 3) // 4 if rounds_left else 0),
        ],
    )
