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
    async def call(number: int, index: int) -> None:
        try:
            ids = array("I", await client.encode(texts[index]))
            code, reply = 0, f"{client.vocabulary_id}\0".encode() + ids.tobytes()
        except CallError as error:
            code, reply = error.code.value[0], b""
        if not answers.is_closing():
            answers.write(_ANSWER.pack(number, code, len(reply)) + reply)

    open_calls: set[asyncio.Task[None]] = set()  # The loop keeps only weak references.
    ended = suppress(asyncio.IncompleteReadError, ConnectionError, asyncio.CancelledError)
    with closing(answers), ended:
        while True:
            task = asyncio.create_task(call(*_CALL.unpack(await calls.readexactly(_CALL.size))))
            open_calls.add(task)
            task.add_done_callback(open_calls.discard)
    for task in open_calls:
        task.cancel()
