"""Calls that run beside a test: any call, or checked Encode -> Decode round trips."""

import itertools
import threading
from contextlib import contextmanager

import grpc

from lengthmax.v1.tokenizer_pb2 import DecodeRequest, EncodeRequest
from support import text
from support.server import PATIENCE, wait_until


class Load:
    """Repeats `step(n)` on several threads while entered, and keeps whatever it raises."""

    def __init__(self, step, threads=4, pause=0.01):
        self.done = 0
        self.failures = []
        self._step = step
        self._numbers = itertools.count()
        self._stopped = threading.Event()
        self._threads = [threading.Thread(target=self._run, args=[pause]) for _ in range(threads)]

    def __enter__(self):
        for thread in self._threads:
            thread.start()
        return self

    def __exit__(self, *exception):
        self._stopped.set()
        for thread in self._threads:
            thread.join()

    def wait_for(self, more):
        goal = self.done + more
        wait_until(lambda: self.done >= goal, f"{more} more calls to succeed")

    def wait_for_attempts(self, more):
        goal = self.done + len(self.failures) + more
        wait_until(lambda: self.done + len(self.failures) >= goal, f"{more} more calls to end")

    def _run(self, pause):
        while not self._stopped.wait(pause):
            try:
                self._step(next(self._numbers))
                self.done += 1
            except Exception as error:
                self.failures.append(error)


class RoundTrips:
    """Encodes by name on one stub and decodes on the next, by the id in the reply."""

    def __init__(self, stubs):
        self.samples = {}  # vocabulary id -> (text, ids), in the order first served
        self._stubs = stubs
        self._texts = [f"{speech[500:1500]} né 東京 🙂" for speech in text.speeches()]

    def step(self, number):
        encoder, decoder = (self._stubs[(number + at) % len(self._stubs)] for at in (0, 1))
        sent = self._texts[number % len(self._texts)]
        encoded = encoder.Encode(EncodeRequest(text=sent), timeout=PATIENCE)
        assert decoded(decoder, encoded.ids, encoded.vocabulary_id) == sent
        self.samples.setdefault(encoded.vocabulary_id, (sent, list(encoded.ids)))

    def wait_for(self, vocabulary_id):
        wait_until(lambda: vocabulary_id in self.samples, f"traffic on {vocabulary_id}")


def decoded(stub, ids, vocabulary_id):
    reply = stub.Decode(DecodeRequest(ids=ids, vocabulary=vocabulary_id), timeout=PATIENCE)
    assert reply.vocabulary_id == vocabulary_id
    return reply.text


def serving(stub, vocabulary=""):
    """The id that answers for a name."""
    request = EncodeRequest(text="which", vocabulary=vocabulary)
    return stub.Encode(request, timeout=PATIENCE).vocabulary_id


@contextmanager
def traffic(*stubs, may_fail_with=()):
    """Round trips from before the block until after it, which fail the test if one goes wrong."""
    flow = RoundTrips(stubs)
    with Load(flow.step, threads=1, pause=0.025) as load:
        load.wait_for_attempts(1)
        yield flow
        load.wait_for_attempts(len(stubs) + 1)
    assert not [
        error
        for error in load.failures
        if not (isinstance(error, grpc.RpcError) and error.code() in may_fail_with)
    ]
