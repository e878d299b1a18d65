"""Letting requests go first."""

import os
from contextlib import suppress

# About a tenth of a contended core. Any less, and a swap under full load would take seconds.
NICENESS = 10


def lower_priority(pid: int) -> None:
    """Rank a process, or on Linux a thread, below the calling one."""
    with suppress(OSError):
        os.setpriority(os.PRIO_PROCESS, pid, os.getpriority(os.PRIO_PROCESS, 0) + NICENESS)
