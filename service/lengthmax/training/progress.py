"""What a training run tells its caller."""

import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

from lengthmax.errors import LengthmaxError

Stage = Literal["read", "grow", "refine", "shards", "done"]


@dataclass(frozen=True)
class Progress:
    """How far a training run has come, as `train` tells its `on_progress`."""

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


class Monitor:
    """Turns the advance of each step into `Progress`, and stops the run when asked to."""

    READ_SHARE = 0.03
    INTERVAL_SECONDS = 0.1

    def __init__(
        self,
        on_progress: Callable[[Progress], None] | None,
        cancelled: Callable[[], bool] | None,
        vocab_size: int,
    ) -> None:
        self.vocab_size = vocab_size
        self.tokens_per_char: float | None = None
        self._on_progress = on_progress
        self._cancelled = cancelled
        self._stage: Stage = "read"
        self._span = (0.0, self.READ_SHARE)
        self._fraction = 0.0
        self._timed_from: tuple[float, float] | None = None
        self._next_report = 0.0

    def begin(self, stage: Stage, start: float, end: float) -> None:
        """Enter a step that takes the work after reading from the share `start` to `end`."""
        rest = 1 - self.READ_SHARE
        self._span = (1 - rest * (1 - start), 1 - rest * (1 - end))
        self._timed_from = self._timed_from or (time.monotonic(), self._span[0])
        if stage != self._stage:
            self._stage, self._next_report = stage, 0.0
        self.report(0)

    def report(self, share_of_step: float) -> None:
        if self._cancelled and self._cancelled():
            raise TrainingCancelledError("training was cancelled")
        start, end = self._span
        self._fraction = max(self._fraction, start + (end - start) * share_of_step)
        now = time.monotonic()
        if self._on_progress and now >= self._next_report:
            self._next_report = now + self.INTERVAL_SECONDS
            left = self._seconds_left(now)
            self._on_progress(
                Progress(self._stage, self._fraction, self.vocab_size, self.tokens_per_char, left)
            )

    def finish(self) -> None:
        if self._on_progress:
            self._on_progress(Progress("done", 1.0, self.vocab_size, self.tokens_per_char, 0.0))

    def _seconds_left(self, now: float) -> float | None:
        if self._timed_from is None or self._fraction <= self._timed_from[1]:
            return None
        since, fraction = self._timed_from
        return (now - since) * (1 - self._fraction) / (self._fraction - fraction)
