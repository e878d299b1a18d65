"""Sending the calls, in a closed or an open loop, and noting what comes back."""

import asyncio
import itertools
import time
from array import array
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import grpc

from lengthmax.client import CallError
from lengthmax.loadtest.senders import Sender

# An open loop does not wait for a stalled server, so something else must bound its memory.
MAX_UNANSWERED = 10_000
NOT_SENT = "NOT_SENT"
# uvloop rounds a shorter delay to none, and would spin.
TIMER_TICK = 0.001


@dataclass(slots=True)
class Answer:
    """A reply, and how often exactly that came back."""

    reply: Any
    times: int = 1


@dataclass(slots=True)
class Case:
    """A request and its distinct answers: one for each vocabulary, if all is well."""

    texts: Sequence[str]
    request: Any
    answers: list[Answer] = field(default_factory=list)

    def note(self, reply: Any) -> None:
        for answer in reversed(self.answers):
            if answer.reply == reply:
                answer.times += 1
                return
        self.answers.append(Answer(reply))


class Traffic:
    """One period of load. Latencies and lags are in seconds."""

    def __init__(self, senders: Sequence[Sender], cases: Sequence[Case], patience: float | None):
        self.latencies = array("f")
        self.lags = array("f")
        self.errors: Counter[str] = Counter()
        self._senders = itertools.cycle(senders)
        self._cases = itertools.cycle(cases)
        self._patience = patience
        self._tasks: set[asyncio.Task[None]] = set()

    async def closed_loop(self, concurrency: int, duration: float) -> None:
        """Each of `concurrency` callers sends its next request when its last is answered."""
        end = time.perf_counter() + duration

        async def caller(sender: Sender) -> None:
            await self._call(sender, time.perf_counter())
            while (now := time.perf_counter()) < end:
                await self._call(sender, now)

        self._tasks = {asyncio.create_task(caller(next(self._senders))) for _ in range(concurrency)}
        await asyncio.wait(self._tasks, timeout=duration)
        await self._finish()

    async def open_loop(self, rate: float, duration: float) -> None:
        """Send on a fixed schedule. A call that leaves late has been waiting all that time."""
        start, total, sent = time.perf_counter(), max(1, round(rate * duration)), 0
        while sent < total:
            due = min(total, int((time.perf_counter() - start) * rate) + 1)
            room = MAX_UNANSWERED - len(self._tasks)
            for number in range(sent, due)[:room]:
                task = asyncio.create_task(self._planned_call(start + number / rate))
                self._tasks.add(task)
                task.add_done_callback(self._tasks.discard)
            if due - sent > room:
                self.errors[NOT_SENT] += due - sent - room
            sent = due
            await asyncio.sleep(
                max(TIMER_TICK, start + min(sent / rate, duration) - time.perf_counter())
            )
        await self._finish()

    async def _planned_call(self, planned: float) -> None:
        self.lags.append(time.perf_counter() - planned)
        await self._call(next(self._senders), planned)

    async def _call(self, sender: Sender, since: float) -> None:
        case = next(self._cases)
        try:
            reply = await sender.send(case.request)
        except CallError as error:
            self.errors[error.code.name] += 1
        else:
            self.latencies.append(time.perf_counter() - since)
            case.note(reply)

    async def _finish(self) -> None:
        """Wait for the calls still out. Those on a stream have no deadline but this one."""
        if not self._tasks:
            return
        finished, late = await asyncio.wait(self._tasks, timeout=self._patience)
        for task in late:
            task.cancel()
            self.errors[grpc.StatusCode.DEADLINE_EXCEEDED.name] += 1
        for task in finished:
            task.result()
