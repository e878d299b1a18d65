"""The mode `client`: it calls `AsyncClient.encode` as an application would.

What it measures is that Python client, with its merging, its retries and its lists of ids. The
engine's `Traffic` says when to call and keeps the count, as it does for the other modes.
"""

import asyncio
from array import array
from collections.abc import Sequence
from contextlib import AsyncExitStack
from typing import TYPE_CHECKING

from lengthmax._engine import Call, Traffic
from lengthmax.client import AsyncClient, CallError, Connection
from lengthmax.load_generator.plan import LoadPlan

if TYPE_CHECKING:
    from lengthmax._engine import Measured

# uvloop rounds a shorter delay to none, and would spin.
TIMER_TICK = 0.001


async def send_load(
    connection: Connection, plan: LoadPlan, texts: Sequence[str], max_unanswered: int
) -> "Measured":
    """Warm up, and then measure. `parse` reads the replies."""
    async with AsyncExitStack() as stack:
        clients = [
            await stack.enter_async_context(AsyncClient(connection, vocabulary=plan.vocabulary))
            for _ in range(plan.connections)
        ]

        async def period(seconds: float) -> "Measured":
            traffic = Traffic(plan, seconds, len(texts), max_unanswered)
            return await _send(traffic, clients, texts, connection.timeout)

        if plan.warmup:
            await period(plan.warmup)
        return await period(plan.duration)


def parse(reply: bytes) -> tuple[str, Sequence[int]]:
    """The vocabulary's id, and the ids."""
    vocabulary_id, _, ids = reply.partition(b"\0")
    return vocabulary_id.decode(), array("I", ids)


async def _send(
    traffic: Traffic, clients: Sequence[AsyncClient], texts: Sequence[str], final_wait: float | None
) -> "Measured":
    callers: set[asyncio.Task[None]] = set()

    async def caller(client: AsyncClient, call: Call | None) -> None:
        while call:
            try:
                ids = array("I", await client.encode(texts[call.request]))
            except CallError as error:
                call = traffic.failed(call, error.code.value[0])
            else:
                call = traffic.answered(call, f"{client.vocabulary_id}\0".encode() + ids)
        callers.discard(asyncio.current_task())  # One that a bug has ended stays, and is raised.

    while traffic.has_more():
        for call in traffic.due():
            callers.add(asyncio.create_task(caller(clients[call.caller % len(clients)], call)))
        await asyncio.sleep(max(TIMER_TICK, traffic.pause()))
    if callers:
        await asyncio.wait(callers, timeout=final_wait)
    for task in callers:
        if not task.cancel():
            task.result()
    return traffic.finish()
