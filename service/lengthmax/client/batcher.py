"""Merging concurrent `encode` calls. A call costs far more than encoding a prompt does."""

import asyncio
from collections.abc import Awaitable, Callable
from dataclasses import dataclass, field

from lengthmax._common.inputs import EncodeOptions, Text
from lengthmax.client import operations
from lengthmax.client.operations import Operation, Pin
from lengthmax.errors import InputError

RunOperation = Callable[[Operation[list[list[int]]], float | None, Pin], Awaitable[list[list[int]]]]

# Batches stay small so that the server works on one while the client reads another.
MAX_TEXTS = 64
MAX_LENGTH = 256 * 1024
# With this many batches unanswered, texts wait for an answer and so gather into fuller batches,
BUSY = 4
# but no longer than this, or one stalled replica would stall every call.
MAX_WAIT = 0.005


@dataclass(slots=True)
class _MergedCall:
    options: EncodeOptions
    timeout: float | None
    pin: Pin
    texts: list[Text] = field(default_factory=list)
    futures: list[asyncio.Future[list[int]]] = field(default_factory=list)
    length: int = 0

    def halves(self) -> list["_MergedCall"]:
        middle = len(self.texts) // 2
        return [
            _MergedCall(self.options, self.timeout, self.pin, self.texts[half], self.futures[half])
            for half in (slice(middle), slice(middle, None))
        ]


class Batcher:
    """Sends the texts submitted in one turn of the event loop as one batch."""

    def __init__(self, run: RunOperation) -> None:
        self._run = run
        self._open: list[_MergedCall] = []
        self._unanswered: set[asyncio.Task[None]] = set()
        self._scheduled: asyncio.Handle | None = None

    def submit(
        self, text: Text, options: EncodeOptions, timeout: float | None, pin: Pin
    ) -> asyncio.Future[list[int]]:
        loop = asyncio.get_running_loop()
        for batch in self._open:
            if batch.options == options and batch.timeout == timeout and batch.pin is pin:
                break
        else:
            batch = _MergedCall(options, timeout, pin)
            self._open.append(batch)
        future = loop.create_future()
        batch.texts.append(text)
        batch.futures.append(future)
        batch.length += len(text)
        if len(batch.texts) >= MAX_TEXTS or batch.length >= MAX_LENGTH:
            self._flush()
        elif self._scheduled is None:
            if len(self._unanswered) < BUSY:
                self._scheduled = loop.call_soon(self._flush)
            else:
                self._scheduled = loop.call_later(MAX_WAIT, self._flush)
        return future

    def _flush(self) -> None:
        if self._scheduled:
            self._scheduled.cancel()
            self._scheduled = None
        for batch in self._open:
            task = asyncio.create_task(self._send(batch))
            task.add_done_callback(self._answered)
            self._unanswered.add(task)
        self._open.clear()

    def _answered(self, task: asyncio.Task[None]) -> None:
        self._unanswered.discard(task)
        if len(self._unanswered) < BUSY:
            self._flush()

    async def _send(self, batch: _MergedCall) -> None:
        try:
            rows = await self._run(
                operations.encode_batch(batch.texts, batch.options), batch.timeout, batch.pin
            )
            for future, ids in zip(batch.futures, rows, strict=True):
                if not future.done():
                    future.set_result(ids)
        except asyncio.CancelledError:
            for future in batch.futures:
                future.cancel()
            raise
        except Exception as error:
            if isinstance(error, InputError) and len(batch.texts) > 1:
                # One bad text, or a batch past the server's limit, must not fail the others.
                await asyncio.gather(*map(self._send, batch.halves()))
            for future in batch.futures:
                if not future.done():
                    future.set_exception(error)
