"""How far a trial has come. Its runs cost the same compute, so each is an equal share."""

from collections.abc import Callable

from lengthmax._common.pace import OnProgress, Pace
from lengthmax.trial.curve import Curve


class Tracker:
    def __init__(self, runs: int, on_progress: OnProgress) -> None:
        self._runs, self._on_progress = runs, on_progress
        self._begun = 0
        self._pace = Pace()

    def next_run(self, name: str, steps: int) -> Callable[[int, Curve], None]:
        """What the next run calls after each step."""
        finished = self._begun
        self._begun += 1

        def on_step(step: int, curve: Curve) -> None:
            share = (finished + step / steps) / self._runs
            facts = f"{name}, step {step:,} of {steps:,}, {curve[-1][1]:.3f} bits/byte"
            self._on_progress("learn", share, facts + self._pace.time_left(share))

        return on_step
