"""A quiet moment in which to stop the gRPC server.

gRPC cancels the calls that are on their way as it stops. Holding back replies for a moment makes
callers run out of calls to send; they then hear that the server is going before they hear replies.
"""

import asyncio
from time import monotonic

QUIET_SECONDS = 0.1
LONGEST_SECONDS = 0.5
# For gRPC's own threads to write their GOAWAY.
NOTICE_SECONDS = 0.02


class Pause:
    def __init__(self) -> None:
        self._over = asyncio.Event()
        self._last_arrival = monotonic()

    async def hold(self) -> None:
        self._last_arrival = monotonic()
        await self._over.wait()

    async def until_quiet(self) -> None:
        deadline = monotonic() + LONGEST_SECONDS
        while (left := min(self._last_arrival + QUIET_SECONDS, deadline) - monotonic()) > 0:  # noqa: ASYNC110
            await asyncio.sleep(left)

    async def end(self) -> None:
        await asyncio.sleep(NOTICE_SECONDS)
        self._over.set()
