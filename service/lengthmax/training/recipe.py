"""How a run's settings and steps are spelled in checkpoints and in queued jobs.

The spelling is a stored format. It must not follow the names or the fields of our classes, or an
upgrade would make every checkpoint look like that of another run.
"""

from collections.abc import Collection, Sequence
from dataclasses import fields
from typing import Any

from lengthmax.training.checkpoint import digest
from lengthmax.training.plan import Exchange, Grow, Nominate, Step
from lengthmax.training.settings import TrainSettings

FIRST_SETTINGS = frozenset(
    {
        "vocab_size",
        "rule",
        "refine_rounds",
        "score",
        "max_token_bytes",
        "scoreboard_size",
        "special_tokens",
        "min_documents",
        "word_separated",
        "split_digits",
        "memory",
    }
)
"""The settings that every release knows. Never add to these."""


def stored_fields(options: Any, always: Collection[str]) -> dict[str, Any]:
    """The fields of a dataclass that are named in `always`, and the others that are in use.

    A field that a later release adds is left out at its default, which must mean "as before".
    """
    values = {field: getattr(options, field.name) for field in fields(options)}
    return {
        field.name: value
        for field, value in values.items()
        if field.name in always or value != field.default
    }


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
        case Nominate():
            return (
                f"Nominate(sample_bytes={step.sample_bytes},"
                f" scoreboard_size={step.scoreboard_size})"
            )
        case Exchange():
            return (
                f"Exchange(sample_bytes={step.sample_bytes}, keep={step.keep}, fill={step.fill},"
                f" carry={step.carry})"
            )
