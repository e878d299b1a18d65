"""What a training run tells its caller."""

from dataclasses import dataclass
from typing import Literal

from lengthmax.errors import LengthmaxError

Stage = Literal["read", "grow", "refine", "done"]


@dataclass(frozen=True)
class Progress:
    stage: Stage
    fraction: float
    """Of the whole run, from 0 to 1."""
    vocab_size: int
    """The size reached so far."""
    tokens_per_char: float | None
    """On the training text; None until it has been measured."""
    seconds_left: float | None


class TrainingWarning(UserWarning):
    """Training goes on, but its result may not be what the caller expects."""


class TrainingCancelledError(LengthmaxError):
    """The caller asked the run to stop."""
