"""How far a trial has come. Its runs cost the same compute, so each is an equal share."""

import time
from collections.abc import Callable
from datetime import timedelta

from lengthmax.trial.curve import Curve

OnProgress = Callable[[str, float, str], None]


class Tracker:
    def __init__(self, runs: int, on_progress: OnProgress) -> None:
        self._runs, self._on_progress = runs, on_progress
        self._begun = 0
        self._first_seen: tuple[float, float] | None = None

    def next_run(self, name: str, steps: int) -> Callable[[int, Curve], None]:
        """What the next run calls after each step."""
        finished = self._begun
        self._begun += 1

        def on_step(step: int, curve: Curve) -> None:
            share = (finished + step / steps) / self._runs
            facts = f"{name}, step {step:,} of {steps:,}, {curve[-1][1]:.3f} bits/byte"
            self._on_progress("learn", share, facts + self._time_left(share))

        return on_step

    def _time_left(self, share: float) -> str:
        """By the pace since the first step here, which a resumed trial takes at any share."""
        now = time.monotonic()
        self._first_seen = start, first_share = self._first_seen or (now, share)
        if share <= first_share:
            return ""
        seconds = (now - start) * (1 - share) / (share - first_share)
        return f", {timedelta(seconds=round(seconds))} left"
