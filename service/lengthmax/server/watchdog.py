"""Ends calls whose callers keep the worker waiting. One timer costs less than one for each call."""

import asyncio
import mmap
from itertools import takewhile
from pathlib import Path
from time import monotonic

from grpc import StatusCode

from lengthmax.server.errors import DrainingError, OverloadedError, StatusError
from lengthmax.server.guard import Call, Guard

TICK = 0.05
# A small request has arrived in this time. Memory is checked this often while many have not.
ARRIVAL = 0.01
# A worker sheds arrivals once it has grown by this multiple of --max-bytes-in-flight, and by the
# headroom that it needs for everything else.
GROWTH = 4
HEADROOM = 64 << 20
# While draining, a stream that is in use may go on, but a silent one holds nobody up for long.
IDLE_WHILE_DRAINING = 3.0


class Watchdog:
    def __init__(self, guard: Guard) -> None:
        self._guard = guard
        settings = guard.settings
        self._fitting = max(1, settings.max_bytes_in_flight // settings.max_message_bytes)
        self._memory_limit = resident_bytes() + HEADROOM + GROWTH * settings.max_bytes_in_flight

    async def run(self) -> None:
        while True:
            await asyncio.sleep(ARRIVAL if len(self._guard.waiting_calls) > self._fitting else TICK)
            self._end_stalled_calls()
            self._shed_arrivals()

    def _end_stalled_calls(self) -> None:
        guard, settings = self._guard, self._guard.settings
        for call in _waited_over(settings.read_timeout, guard.waiting_calls):
            message = f"the request did not arrive in {settings.read_timeout:g} s (--read-timeout)"
            call.interrupt(StatusError(StatusCode.DEADLINE_EXCEEDED, message, "read-timeout"))
        for call in _waited_over(settings.idle_timeout, guard.waiting_streams):
            message = f"the stream was idle for {settings.idle_timeout:g} s (--idle-timeout)"
            call.interrupt(StatusError(StatusCode.DEADLINE_EXCEEDED, message, "idle-timeout"))
        if guard.draining:
            for waiting in (guard.waiting_calls, guard.waiting_streams):
                for call in _waited_over(IDLE_WHILE_DRAINING, waiting):
                    call.interrupt(DrainingError())

    def _shed_arrivals(self) -> None:
        """Bound the memory of requests that are still arriving.

        gRPC shows a message's size only once it holds all of it. So when more requests are arriving
        than would fit at the largest size, the process's own growth tells whether they are large
        or merely slow.
        """
        surplus = _waited_over(ARRIVAL, self._guard.waiting_calls)[self._fitting :]
        if surplus and resident_bytes() > self._memory_limit:
            for call in surplus:
                call.interrupt(
                    OverloadedError("too many large requests are arriving", "max-bytes-in-flight")
                )


def _waited_over(seconds: float, waiting: dict[Call, float]) -> list[Call]:
    cutoff = monotonic() - seconds
    return list(takewhile(lambda call: waiting[call] < cutoff, waiting))


def resident_bytes() -> int:
    """This process's resident memory; 0 on a system without /proc."""
    try:
        return int(Path("/proc/self/statm").read_bytes().split()[1]) * mmap.PAGESIZE
    except OSError:
        return 0
