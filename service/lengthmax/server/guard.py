"""The one gate for every gRPC handler and HTTP route: access, limits, counts and logging.

`rpc` and `web` run each handler inside a `with Call(...)` block that starts with `admit()`.
Whatever the block raises leaves it as a `StatusError`, unless the task itself was cancelled.
"""

import asyncio
import logging
import sys
from abc import ABC, abstractmethod
from bisect import bisect_left
from collections.abc import Awaitable
from dataclasses import dataclass
from time import monotonic
from typing import Any, TypeVar

from grpc import StatusCode
from typing_extensions import Self

from lengthmax.server import counters
from lengthmax.server.counters import BUCKETS, HELD_BYTES, LATENCY_BOUNDS, NANOSECONDS
from lengthmax.server.errors import (
    DrainingError,
    OverloadedError,
    StatusError,
    TooLargeError,
    status_of,
)
from lengthmax.server.pause import Pause
from lengthmax.server.security import Access
from lengthmax.server.settings import Settings

# Up to this size a message is bounded by the number of calls, and large ones cannot crowd it out.
SMALL_MESSAGE = 64 * 1024

T = TypeVar("T")

log = logging.getLogger(__name__)


@dataclass(frozen=True, slots=True)
class Method:
    label: str
    admin: bool
    stream: bool
    watch: bool
    """A stream that only follows something, and that its caller can reopen anywhere."""
    is_open: bool
    cells: memoryview


class Guard:
    """The state that the calls of one worker share."""

    def __init__(self, settings: Settings, access: Access, row: memoryview) -> None:
        self.settings = settings
        self.access = access
        self.row = row
        self.loop = asyncio.get_running_loop()
        self.methods: list[Method] = []
        self.draining = False
        self.pause: Pause | None = None
        self.logs_calls = log.isEnabledFor(logging.DEBUG)
        self.streams: set[Call] = set()
        # Calls that wait for their caller, each with the time it began to, the oldest first.
        self.waiting_calls: dict[Call, float] = {}
        self.waiting_streams: dict[Call, float] = {}

    def method(
        self, label: str, *, admin: bool = False, stream: bool = False, watch: bool = False
    ) -> Method:
        """Register a method at start. No other label ever appears in a metric."""
        cells = self.row[counters.block(len(self.methods))]
        is_open = self.access.is_open(admin=admin)
        self.methods.append(Method(label, admin, stream, watch, is_open, cells))
        return self.methods[-1]

    async def drain(self, seconds: float) -> None:
        """Give the open calls this long to finish, then end the streams that remain."""
        self.draining = True
        for call in [call for call in self.streams if call.method.watch]:
            call.interrupt(DrainingError())
        deadline = monotonic() + seconds
        while (self.row[counters.CALLS] or self.streams) and monotonic() < deadline:  # noqa: ASYNC110
            await asyncio.sleep(0.01)
        for call in list(self.streams):
            call.interrupt(DrainingError())


class Call(ABC):
    """One call, from its headers to its status. Each transport has a subclass."""

    _slot: int | None = None
    _held = 0
    _interruption: StatusError | None = None

    def __init__(self, guard: Guard, method: Method, transport: Any) -> None:
        self._guard = guard
        self.method = method
        self._transport = transport
        self._task: asyncio.Task[object] = asyncio.current_task(guard.loop)  # type: ignore[assignment]
        self._start = monotonic()

    @abstractmethod
    def header(self, name: str) -> str:
        """A request header, or "" if there is none."""

    @property
    def is_admin(self) -> bool:
        """Whether the caller could train and change vocabularies."""
        return self._guard.access.may_administer(self.header("authorization"))

    def __enter__(self) -> Self:
        return self

    def admit(self) -> None:
        """Let the call in or refuse it, before any of its body is read."""
        guard, method = self._guard, self.method
        if not method.is_open:
            guard.access.check(self.header("authorization"), admin=method.admin)
        if guard.draining and method.watch:
            raise DrainingError
        if method.stream:
            slot = counters.STREAMS
            if guard.row[slot] >= guard.settings.max_streams:
                raise OverloadedError(f"{guard.row[slot]} streams are open", "max-streams")
            guard.streams.add(self)
        else:
            slot = counters.CALLS
            if guard.row[slot] >= guard.settings.max_calls:
                raise OverloadedError(f"{guard.row[slot]} calls are in flight", "max-calls")
        guard.row[slot] += 1
        self._slot = slot

    async def wait_for_caller(self, transfer: Awaitable[T]) -> T:
        """Await a read or a write, which the watchdog ends if the caller takes too long."""
        guard = self._guard
        waiting = guard.waiting_streams if self.method.stream else guard.waiting_calls
        waiting[self] = monotonic()
        try:
            return await transfer
        finally:
            del waiting[self]

    def hold_request(self, size: int) -> None:
        if size > (limit := self._guard.settings.max_message_bytes):
            raise TooLargeError(f"the request has {size:,} bytes, and the limit is {limit:,}")
        if size > SMALL_MESSAGE:
            self.hold(size)

    def hold(self, size: int) -> None:
        """Count a message of `size` bytes as in flight, in place of this call's previous one."""
        if size <= SMALL_MESSAGE:
            if not self._held:
                return
            size = 0
        row = self._guard.row
        others = row[HELD_BYTES] - self._held
        growing = size > self._held
        if growing and others and others + size > self._guard.settings.max_bytes_in_flight:
            raise OverloadedError(f"{others:,} bytes are in flight", "max-bytes-in-flight")
        row[HELD_BYTES] = others + size
        self._held = size

    def interrupt(self, error: StatusError) -> None:
        """End the call from another task, as if it had raised `error`."""
        if self._interruption is None:
            self._interruption = error
            self._task.cancel()

    def __exit__(self, _kind: object, error: BaseException | None, _traceback: object) -> None:
        guard, method = self._guard, self.method
        seconds = monotonic() - self._start
        if self._slot is not None:
            guard.row[self._slot] -= 1
        if self._held:
            # The transport sends the last reply after this block, as slowly as the caller reads.
            self._task.add_done_callback(lambda _: self.hold(0))
        if method.stream:
            guard.streams.discard(self)
        else:
            method.cells[BUCKETS + bisect_left(LATENCY_BOUNDS, seconds)] += 1
            method.cells[NANOSECONDS] += int(seconds * 1e9)
        if error is not None:
            self._fail(error, seconds)
            return
        method.cells[0] += 1
        if guard.logs_calls:
            log.debug("call", extra=self._facts(StatusCode.OK, seconds))

    def _fail(self, error: BaseException, seconds: float) -> None:
        if self._interruption is not None:
            error = self._interruption
            if sys.version_info >= (3, 11):
                self._task.uncancel()
        status = status_of(error)
        self.method.cells[counters.CODES[status.code]] += 1
        if status.reason:
            self._guard.row[counters.REFUSALS[status.reason]] += 1
        # A status message may quote the caller's text, so it is never logged.
        if status.code is StatusCode.INTERNAL:
            log.error("call failed", exc_info=error, extra=self._facts(status.code, seconds))
        elif self._guard.logs_calls:
            log.debug("call", extra=self._facts(status.code, seconds))
        if isinstance(error, Exception):
            raise status from None

    def _facts(self, code: StatusCode, seconds: float) -> dict[str, object]:
        return {"method": self.method.label, "code": code.name, "seconds": round(seconds, 6)}
