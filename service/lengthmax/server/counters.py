"""Counters in memory that all workers share.

Each worker writes one row and reads them all. So counting takes no lock, any worker can report
exact totals, and the counts of a killed worker are kept.
"""

import mmap
from typing import get_args

import numpy as np
from grpc import StatusCode

from lengthmax.server.errors import Reason

# The first cells of a row describe the present, and are cleared when its worker dies.
READY, CALLS, STREAMS, HELD_BYTES, LOADED, RESIDENT_BYTES = GAUGES = range(6)
(
    RESTARTS,
    CPU_MICROSECONDS,
    ENCODED_BYTES,
    ENCODED_TOKENS,
    DECODED_BYTES,
    DECODED_TOKENS,
    TEXT_CHARACTERS,
    TEXT_TOKENS,
) = _TOTALS = range(GAUGES.stop, GAUGES.stop + 8)
REFUSALS: dict[Reason, int] = {
    reason: cell for cell, reason in enumerate(get_args(Reason), _TOTALS.stop)
}

# Then comes a block for each method: calls by status code, calls by duration, and two sums.
LATENCY_BOUNDS = (
    *(0.0001, 0.00025, 0.0005, 0.001, 0.0025, 0.005, 0.01, 0.025),
    *(0.05, 0.1, 0.25, 0.5, 1.0, 2.5, 5.0, 10.0),
)
CODES = {code: code.value[0] for code in StatusCode}
BUCKETS = len(CODES)
NANOSECONDS = BUCKETS + len(LATENCY_BOUNDS) + 1
MESSAGES = NANOSECONDS + 1
BLOCK = MESSAGES + 1

MAX_METHODS = 48
_FIRST_BLOCK = _TOTALS.stop + len(REFUSALS)
ROW = _FIRST_BLOCK + MAX_METHODS * BLOCK
_CELL_BYTES = 8


class Counters:
    """The rows of one server. Made before its workers are forked."""

    def __init__(self, workers: int) -> None:
        self._memory = mmap.mmap(-1, workers * ROW * _CELL_BYTES)
        self._table = np.frombuffer(self._memory, np.int64).reshape(workers, ROW)

    def row(self, worker: int) -> memoryview:
        return memoryview(self._memory).cast("q")[worker * ROW : (worker + 1) * ROW]

    def totals(self) -> list[int]:
        """The sum of all rows, itself laid out as a row."""
        totals: list[int] = self._table.sum(axis=0).tolist()
        return totals

    def clear_gauges(self, worker: int) -> None:
        self._table[worker, : GAUGES.stop] = 0


def block(method: int) -> slice:
    """Where in a row a method is counted. Every worker numbers its methods in the same order."""
    if method >= MAX_METHODS:
        raise IndexError(f"a row has room for {MAX_METHODS} methods")
    start = _FIRST_BLOCK + method * BLOCK
    return slice(start, start + BLOCK)
