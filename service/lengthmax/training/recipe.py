"""How a run's settings and steps are spelled in checkpoints.

The spelling is a stored format. It must not follow the names or the fields of our classes, or an
upgrade would make every checkpoint look like that of another run.
"""

from collections.abc import Sequence

from lengthmax.training.checkpoint import digest
from lengthmax.training.schedule import Exchange, Grow, Search, Step
from lengthmax.training.settings import FIRST_SETTINGS, TrainSettings, stored_fields


def recipe(settings: TrainSettings, base_id: str, steps: Sequence[Step]) -> str:
    """A digest of all that decides a run's result, apart from its text."""
    spelled = f"[{', '.join(map(_spell, steps))}]"
    return digest([stored_fields(settings, FIRST_SETTINGS), base_id, spelled])


def _spell(step: Step) -> str:
    match step:
        case Grow():
            return (
                f"Grow(sample_bytes={step.sample_bytes}, scoreboard_size={step.scoreboard_size},"
                f" size={step.size}, word_starts={step.word_starts})"
            )
        case Search():
            return (
                f"Nominate(sample_bytes={step.sample_bytes},"
                f" scoreboard_size={step.scoreboard_size})"
            )
        case Exchange():
            return (
                f"Exchange(sample_bytes={step.sample_bytes}, keep={step.keep}, fill={step.fill},"
                f" carry={step.carry})"
            )
