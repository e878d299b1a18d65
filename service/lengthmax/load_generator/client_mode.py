"""The mode `client`: it calls `AsyncClient.encode` as an application would.

What it measures is that Python client, with its merging, its retries and its lists of ids. The
engine paces and times these calls as it does all others: it asks for each one over a Unix socket,
in the protocol of `engine/load/src/relay.rs`.
"""

import asyncio
import socket
import struct
from array import array
from collections.abc import Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import closing, contextmanager, suppress
from tempfile import TemporaryDirectory

import uvloop

from lengthmax.client import AsyncClient, CallError, Connection
from lengthmax.load_generator.target import Target

# A call's number, gRPC's prefix, and a request, which is only the index of its text.
_CALL = struct.Struct(">Q5xI")
# A call's number, its status code, and the length of its reply.
_ANSWER = struct.Struct(">QBI")


def request(index: int) -> bytes:
    """What asks the relay to encode its text at `index`."""
    return index.to_bytes(4, "big")


def parse(reply: bytes) -> tuple[str, Sequence[int]]:
    """The vocabulary's id and the ids in a reply of the relay."""
    vocabulary_id, _, ids = reply.partition(b"\0")
    return vocabulary_id.decode(), array("I", ids)


@contextmanager
def relay(connection: Connection, vocabulary: str, texts: Sequence[str]) -> Iterator[Target]:
    """A target for the engine. Each connection to it gets an `AsyncClient`, on another thread."""
    stop = Future[None]()

    async def serve_client(calls: asyncio.StreamReader, answers: asyncio.StreamWriter) -> None:
        async with AsyncClient(connection, vocabulary=vocabulary) as client:
            await _make_calls(client, texts, calls, answers)

    async def serve(port: socket.socket) -> None:
        with closing(await asyncio.start_unix_server(serve_client, sock=port)):
            await asyncio.wrap_future(stop)

    with (
        TemporaryDirectory() as folder,
        socket.socket(socket.AF_UNIX) as port,
        ThreadPoolExecutor(1) as thread,
    ):
        port.bind(path := f"{folder}/relay")
        port.listen()
        serving = thread.submit(uvloop.run, serve(port))
        try:
            yield Target([path], authority="", token=None, timeout=connection.timeout, tls=None)
        finally:
            stop.set_result(None)
        serving.result()


async def _make_calls(
    client: AsyncClient,
    texts: Sequence[str],
    calls: asyncio.StreamReader,
    answers: asyncio.StreamWriter,
) -> None:
    # Callers are reused, since the cost of a task for each call would count against the client.
    callers: list[asyncio.Task[None]] = []
    idle: list[asyncio.Future[tuple[int, int]]] = []
    loop = asyncio.get_running_loop()

    async def caller(number: int, index: int) -> None:
        while True:
            try:
                ids = array("I", await client.encode(texts[index]))
                code, reply = 0, f"{client.vocabulary_id}\0".encode() + ids.tobytes()
            except CallError as error:
                code, reply = error.code.value[0], b""
            if not answers.is_closing():
                answers.write(_ANSWER.pack(number, code, len(reply)) + reply)
            idle.append(next_call := loop.create_future())
            number, index = await next_call

    ended = suppress(asyncio.IncompleteReadError, ConnectionError, asyncio.CancelledError)
    with closing(answers), ended:
        while data := await calls.read(2**16):
            data += await calls.readexactly(-len(data) % _CALL.size)
            for call in _CALL.iter_unpack(data):
                if idle:
                    idle.pop().set_result(call)
                else:
                    callers.append(loop.create_task(caller(*call)))
    for task in callers:
        if not task.cancel():
            task.result()  # Only a bug ends a caller, and it must show.
