"""Telling the user how far long work has come."""

import time
from collections.abc import Callable
from datetime import timedelta

OnProgress = Callable[[str, float, str], None]
"""Receives the stage, the share that is done, and a few facts."""


class Pace:
    def __init__(self) -> None:
        self._first_seen: tuple[float, float] | None = None

    def time_left(self, share: float) -> str:
        """A clause such as ", 0:01:30 left", or "" until there has been progress.

        The pace is measured from the first call, because resumed work does not start at zero.
        """
        now = time.monotonic()
        self._first_seen = start, first_share = self._first_seen or (now, share)
        if share <= first_share:
            return ""
        seconds = (now - start) * (1 - share) / (share - first_share)
        return f", {timedelta(seconds=round(seconds))} left"
