import asyncio
import inspect
import threading
from contextlib import ExitStack

import pytest

from lengthmax.client import AsyncClient, Client
from support.scripted import ScriptedServer


class Awaited:
    """An AsyncClient behind the blocking client's face, so that one test covers both."""

    def __init__(self, client, loop):
        self._client, self._loop = client, loop

    def __getattr__(self, name):
        member = getattr(self._client, name)
        if not callable(member):
            return member
        return lambda *args, **kwargs: self._resolve(member(*args, **kwargs))

    def _resolve(self, result):
        if isinstance(result, AsyncClient):
            return Awaited(result, self._loop)
        if inspect.isasyncgen(result):
            return self._iterate(result)
        return self._wait(result)

    def _iterate(self, generator):
        try:
            while (item := self._wait(anext(generator, None))) is not None:
                yield item
        finally:
            self._wait(generator.aclose())

    def _wait(self, awaitable):
        async def wait():
            return await awaitable

        return asyncio.run_coroutine_threadsafe(wait(), self._loop).result()


@pytest.fixture(scope="module")
def loop():
    loop = asyncio.new_event_loop()
    thread = threading.Thread(target=loop.run_forever)
    thread.start()
    yield loop
    loop.call_soon_threadsafe(loop.stop)
    thread.join()
    loop.close()


@pytest.fixture(params=["blocking", "asyncio"])
def connect(request, loop):
    """Makes clients, of each kind in turn, and closes them."""
    with ExitStack() as stack:

        def connect(*args, **kwargs):
            if request.param == "blocking":
                client = Client(*args, **kwargs)
            else:
                client = Awaited(AsyncClient(*args, **kwargs), loop)
            stack.callback(client.close)
            return client

        yield connect


@pytest.fixture
def scripted():
    with ScriptedServer() as server:
        yield server
