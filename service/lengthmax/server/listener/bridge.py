"""Running the listener from the event loop."""

import asyncio
import logging
from collections.abc import AsyncIterator, Callable, Coroutine, Iterable, Mapping, Sequence
from contextlib import asynccontextmanager
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

from lengthmax import _engine
from lengthmax.errors import LengthmaxError
from lengthmax.server import ports
from lengthmax.server.background import PeriodicTask
from lengthmax.server.listener.credentials import Credentials
from lengthmax.server.settings import Settings
from lengthmax.server.statuses import status_of
from lengthmax.server.store import Store
from lengthmax.tokenizer import Tokenizer

if TYPE_CHECKING:
    from lengthmax._engine import MethodTotals

ADMIN_HEADER = "lengthmax-admin"
"""The listener sets it on what it passes on, if the caller could train and change vocabularies."""

# The listener fails the probes after five seconds without a beat.
HEARTBEAT_SECONDS = 0.5
RELOAD_SECONDS = 1.0
_NOTICES = {
    "call": (logging.DEBUG, "call"),
    "panic": (logging.ERROR, "call failed"),
    "bad certificate": (logging.WARNING, "a caller's certificate was refused"),
    "dropped": (logging.WARNING, "the log cannot keep up with the calls"),
}

log = logging.getLogger(__name__)


@dataclass(frozen=True, kw_only=True)
class Route:
    """A method that the listener passes on to Python. It passes on nothing else."""

    path: str
    label: str = ""
    """Its name in metrics and logs."""
    is_http: bool = False
    many_requests: bool = False
    many_replies: bool = False
    needs_admin: bool = False
    is_open: bool = False
    """Whether it stands outside the gate, and so is neither checked nor counted. HTTP only."""


class Listener:
    """The listener of one worker. It is also the store's mirror."""

    def __init__(
        self, settings: Settings, counters: _engine.Counters, worker: int, routes: Sequence[Route]
    ) -> None:
        fitting = ports.make_room_for(settings.max_connections)
        settings = replace(settings, max_connections=fitting)
        self._native = _engine.Listener(settings, counters, worker, routes)
        self._tasks: set[asyncio.Task[None]] = set()
        self._is_draining = False
        self._has_failed = False
        self._refused_certificates: set[str] = set()

    @asynccontextmanager
    async def serving(
        self,
        sockets: ports.Sockets,
        credentials: Credentials,
        store: Store,
        on_failure: Callable[[], None],
    ) -> AsyncIterator[None]:
        """Take calls on both ports. If the listener ends by itself, `on_failure` is called."""
        loop, native = asyncio.get_running_loop(), self._native
        await asyncio.to_thread(credentials.reload)  # A new worker may start long after the server.
        self._present(credentials, sockets)
        native.start(sockets.grpc, sockets.http, sockets.python_grpc, sockets.python_http)
        loop.add_reader(native.fileno(), self._take_events, store)
        self._spawn(self._heartbeat(sockets, on_failure))
        self._spawn(self._follow(credentials, sockets))
        try:
            yield
        finally:
            await self.drain(0)
            loop.remove_reader(native.fileno())
            self._take_events(store)
            for task in self._tasks:
                task.cancel()
        if self._has_failed:
            raise LengthmaxError("the listener has stopped by itself")

    def set_unready(self) -> None:
        self._native.set_unready()

    async def drain(self, seconds: float) -> None:
        """Close the ports, and give the open calls this long to finish."""
        if not self._is_draining:
            self._is_draining = True
            await asyncio.to_thread(self._native.drain, seconds)

    def methods(self) -> list["MethodTotals"]:
        """What all workers have counted for each method."""
        return self._native.methods()

    def publish(self, names: Mapping[str, str], loaded: Iterable[Tokenizer]) -> None:
        self._native.set_vocabularies(dict(names), [tokenizer._engine for tokenizer in loaded])

    def take_used(self) -> list[str]:
        return self._native.take_used()

    def _take_events(self, store: Store) -> None:
        questions, notices = self._native.take_events()
        for question in questions:
            self._spawn(_answer(question, store))
        for fields in notices:
            kind = fields.pop("kind")
            if kind == "bad certificate" and not self._is_new_fault(str(fields["error"])):
                continue
            log.log(*_NOTICES[str(kind)], extra=fields)

    def _is_new_fault(self, fault: str) -> bool:
        """Any caller can cause this warning, so each kind of fault is logged only once."""
        kind = fault.partition(":")[0]
        is_new = kind not in self._refused_certificates
        self._refused_certificates.add(kind)
        return is_new

    async def _heartbeat(self, sockets: ports.Sockets, on_failure: Callable[[], None]) -> None:
        beating = PeriodicTask(log, "the listener cannot reach Python, so the probes will fail")
        while self._native.is_running() or self._is_draining:
            with beating:
                for socket in (sockets.python_grpc, sockets.python_http):
                    socket.stat()  # Whatever cleans the temporary folder may have removed it.
                self._native.beat()
            await asyncio.sleep(HEARTBEAT_SECONDS)
        self._has_failed = True
        on_failure()

    async def _follow(self, credentials: Credentials, sockets: ports.Sockets) -> None:
        while True:
            await asyncio.sleep(RELOAD_SECONDS)
            if await asyncio.to_thread(credentials.reload):
                self._present(credentials, sockets)

    def _present(self, credentials: Credentials, sockets: ports.Sockets) -> None:
        self._native.set_access(credentials.tokens, credentials.admin_tokens, sockets.is_loopback)
        if credentials.tls is not None:
            self._native.set_tls(credentials.tls)

    def _spawn(self, work: Coroutine[None, None, None]) -> None:
        task = asyncio.create_task(work)
        self._tasks.add(task)
        task.add_done_callback(self._tasks.discard)


async def _answer(question: _engine.Question, store: Store) -> None:
    try:
        question.answer((await store.resolve(question.reference))._engine)
    except Exception as error:
        status = status_of(error, log)
        question.refuse(status.code.value[0], status.message)
