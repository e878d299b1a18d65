"""The asyncio client's merging of concurrent `encode` calls."""

import asyncio

import pytest
from grpc import StatusCode

from lengthmax.client import AccessError, AsyncClient, batcher
from lengthmax.errors import InputError
from support.scripted import Gate, failure

TEXTS = [f"text {number}" for number in range(256)]


def ids(texts):
    return [list(text.encode()) for text in texts]


@pytest.fixture
def run(scripted, loop):
    """Runs a coroutine function with a client that was made outside any event loop."""
    client = AsyncClient(scripted.address)

    async def session(scenario):
        async with client:
            return await scenario(client)

    return lambda scenario: asyncio.run_coroutine_threadsafe(session(scenario), loop).result(60)


def encode_all(texts):
    return lambda client: asyncio.gather(*map(client.encode, texts), return_exceptions=True)


def test_concurrent_calls_share_batches(run, scripted):
    assert run(encode_all(TEXTS)) == ids(TEXTS)
    assert [len(request.texts) for request in scripted.requests] == [64] * 4


def test_a_lone_call_does_not_wait(run, monkeypatch):
    monkeypatch.setattr(batcher, "MAX_WAIT", 3600)

    async def one_by_one(client):
        return [await client.encode(text) for text in TEXTS[:10]]

    assert run(one_by_one) == ids(TEXTS[:10])


def test_stalled_batches_do_not_hold_up_later_calls(run, scripted):
    gates = [Gate() for _ in range(batcher.BUSY)]
    scripted.script = list(gates)

    async def scenario(client):
        stalled = []
        for gate in gates:
            stalled.append(asyncio.create_task(client.encode("stalled")))
            assert await asyncio.to_thread(gate.reached.wait, 60)
        overtaking = await client.encode("next")
        assert not any(task.done() for task in stalled)
        for gate in gates:
            gate.open()
        await asyncio.gather(*stalled)
        return overtaking

    assert run(scenario) == list(b"next")


def test_only_like_calls_are_merged(run, scripted):
    long_text = "x" * 100_000

    def scenario(client):
        calls = [client.encode("a"), client.encode("b", add_eot=True), client.encode(b"\xff")]
        return asyncio.gather(*calls, client.encode(long_text))

    assert run(scenario) == [[97], [98], [255], *ids([long_text])]
    batches = [request for request in scripted.requests if hasattr(request, "texts")]
    sent = {batch.options.add_eot: [*batch.texts, *batch.data] for batch in batches}
    assert sent == {False: [b"a", b"\xff"], True: ["b"]}


def test_a_stream_takes_an_async_iterable(run):
    async def arriving():
        for text in "ab":
            yield text

    async def scenario(client):
        return [row async for row in client.encode_stream(arriving())]

    assert run(scenario) == ids("ab")


def test_one_bad_text_fails_alone(run):
    first, bad, *rest = run(encode_all(["a", "\udc00", "b", "c"]))
    assert isinstance(bad, InputError)
    assert [first, *rest] == ids("abc")


def test_a_batch_past_the_servers_limit_is_split(run, scripted):
    scripted.script = [failure(StatusCode.OUT_OF_RANGE)]
    assert run(encode_all(TEXTS[:10])) == ids(TEXTS[:10])
    assert [len(request.texts) for request in scripted.requests] == [10, 5, 5]


def test_every_caller_hears_of_a_failed_batch(run, scripted):
    scripted.script = [failure(StatusCode.UNAUTHENTICATED)]
    assert [type(error) for error in run(encode_all("abc"))] == [AccessError] * 3


def test_a_cancelled_caller_leaves_its_batch_alone(run, scripted):
    scripted.script = [gate := Gate()]

    async def scenario(client):
        cancelled, kept = (asyncio.create_task(client.encode(text)) for text in "ab")
        assert await asyncio.to_thread(gate.reached.wait, 60)
        cancelled.cancel()
        gate.open()
        return await kept

    assert run(scenario) == [98]


def test_closing_leaves_no_caller_waiting(run, scripted):
    scripted.script = [gate := Gate()]

    async def scenario(client):
        waiting = asyncio.create_task(client.encode("a"))
        assert await asyncio.to_thread(gate.reached.wait, 60)
        await client.close()
        await asyncio.wait([waiting], timeout=30)
        gate.open()
        return waiting.cancelled()

    assert run(scenario)


def test_a_call_that_is_waiting_for_company_keeps_its_vocabulary_through_repin(
    run, scripted, monkeypatch
):
    monkeypatch.setattr(batcher, "BUSY", 0)
    monkeypatch.setattr(batcher, "MAX_WAIT", 3600)
    monkeypatch.setattr(batcher, "MAX_TEXTS", 2)

    async def scenario(client):
        await client.repin("id-old")
        waiting = asyncio.create_task(client.encode("before"))
        await client.repin("id-new")
        await asyncio.gather(waiting, client.encode("after"), client.encode("after"))

    run(scenario)
    batches = {(sent.vocabulary, *sent.texts) for sent in scripted.requests[2:]}
    assert batches == {("id-old", "before"), ("id-new", "after", "after")}
