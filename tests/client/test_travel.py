"""A client in another process, and on another event loop."""

import asyncio
import copy
import gc
import pickle
import subprocess
import sys
import weakref
from concurrent.futures import ThreadPoolExecutor

import grpc
import pytest

from lengthmax.client import AsyncClient, CallError, Client, Connection
from support.server import PATIENCE, shared_server

TEXT = "né, one of the best"

# In a process of its own: the test's has gRPC servers, and threads that a fork would strand.
WORKERS = """
import asyncio, gc, multiprocessing, sys
from lengthmax.client import AsyncClient, Client, NotFoundError

TEXT = "né, one of the best"

def use(client):
    ids = client.encode(TEXT)
    streamed = "".join(step.text for step in client.decode_stream(ids))
    try:
        client.with_vocabulary("absent").encode(TEXT)
    except NotFoundError:
        return ids, streamed, client.vocabulary_id

async def use_async(client):
    ids = await client.encode(TEXT)
    streamed = "".join([step.text async for step in client.decode_stream(ids)])
    try:
        await client.with_vocabulary("absent").encode(TEXT)
    except NotFoundError:
        return ids, streamed, client.vocabulary_id

def work(client, expected):
    gc.collect()
    assert client.vocabulary_id == expected[2]
    if isinstance(client, Client):
        assert use(client) == expected
        client.close()
    else:
        assert asyncio.run(use_async(client)) == expected

def in_workers(client, expected):
    context = multiprocessing.get_context(sys.argv[2])
    workers = [context.Process(target=work, args=(client, expected), daemon=True) for _ in "12"]
    for worker in workers:
        worker.start()
    for worker in workers:
        worker.join(60)
        assert worker.exitcode == 0

async def while_the_loop_runs(client, expected):
    assert await use_async(client) == expected
    in_workers(client, expected)
    assert await use_async(client) == expected

if __name__ == "__main__":
    client = Client(sys.argv[1])
    expected = use(client)
    assert expected[1] == TEXT
    in_workers(client, expected)
    assert use(client) == expected
    client = AsyncClient(sys.argv[1])
    asyncio.run(while_the_loop_runs(client, expected))
    in_workers(client, expected)
"""


@pytest.mark.parametrize("start_method", ["fork", "spawn"])
def test_a_used_client_works_in_child_processes_and_still_in_the_parent(tmp_path, start_method):
    script = tmp_path / "workers.py"
    script.write_text(WORKERS, encoding="utf-8")
    command = [sys.executable, script, shared_server().address, start_method]
    done = subprocess.run(command, capture_output=True, text=True, timeout=PATIENCE, check=False)
    assert done.returncode == 0, done.stderr
    assert "Traceback" not in done.stderr


def pickled(value):
    return pickle.loads(pickle.dumps(value))


@pytest.mark.parametrize("duplicate", [pickled, copy.deepcopy])
def test_a_copy_keeps_the_pin_and_has_its_own_connection(scripted, duplicate):
    with Client(Connection(scripted.address, timeout=5)) as client:
        unpinned = duplicate(client)
        client.encode("a")
        scripted.default_id = "id-2"
        twin = duplicate(client)
    with twin, unpinned:
        assert twin.encode("b") == unpinned.encode("b") == [98]
        assert (twin.vocabulary_id, unpinned.vocabulary_id) == ("id-1", "id-2")


def by_hand(coroutine):
    loop = asyncio.new_event_loop()
    try:
        return loop.run_until_complete(coroutine)
    finally:
        loop.close()


@pytest.mark.parametrize("run", [asyncio.run, by_hand])
def test_an_async_client_keeps_its_pin_from_loop_to_loop(scripted, run):
    client = AsyncClient(scripted.address)

    async def encode():
        return await asyncio.gather(client.encode("a"), client.encode("b"))

    async def encode_and_close():
        async with client:
            return await encode()

    assert run(encode()) == [[97], [98]]
    scripted.default_id = "id-2"
    assert run(encode_and_close()) == run(encode()) == asyncio.run(encode()) == [[97], [98]]
    assert asyncio.run(pickled(client).encode("c")) == [99]
    assert {request.vocabulary for request in scripted.requests[1:]} == {"id-1"}


def test_the_end_of_a_loop_closes_its_connection(scripted):
    client = AsyncClient(scripted.address)

    async def encode():
        await client.encode("a")
        return weakref.ref(client._channel.stub)

    stub = asyncio.run(encode())
    gc.collect()
    assert stub() is None


def test_a_call_abandoned_with_its_loop_does_not_hold_up_the_next_loop(scripted):
    client = AsyncClient(scripted.address)

    async def abandon():
        asyncio.get_running_loop().stop()
        await client.encode("a")

    loop = asyncio.new_event_loop()
    task = loop.create_task(abandon())
    loop.run_forever()
    assert asyncio.run(asyncio.wait_for(client.encode("b"), PATIENCE)) == [98]
    assert loop.run_until_complete(task) is None
    loop.run_until_complete(loop.shutdown_asyncgens())
    loop.close()


def test_loops_on_several_threads_share_a_client(scripted):
    client = AsyncClient(scripted.address)
    with ThreadPoolExecutor(4) as threads:
        found = threads.map(lambda text: asyncio.run(client.encode(text)), "abcdefgh")
        assert list(found) == [[byte] for byte in b"abcdefgh"]


def test_results_and_errors_can_be_sent_back_from_a_worker():
    with Client(shared_server().address) as client:
        results = [
            client.tokenize(TEXT, offsets="chars", pieces=True, completions=True),
            client.tokenize(TEXT, truncate=1),
            client.tokenize(TEXT, window=2),
            *client.decode_stream([97]),
            client.stats(),
        ]
    assert pickled(results) == results

    kinds = [CallError]
    for kind in kinds:
        kinds += kind.__subclasses__()
        error = pickled(kind("the message", grpc.StatusCode.ABORTED, "the details"))
        assert (type(error), str(error), error.details) == (kind, "the message", "the details")
        assert error.code is grpc.StatusCode.ABORTED
