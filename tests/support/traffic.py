"""Encode -> Decode round trips that run beside a test, and fail it if one goes wrong."""

import itertools
import threading
from contextlib import contextmanager

import grpc

from lengthmax.v1.tokenizer_pb2 import DecodeRequest, EncodeRequest
from support import text
from support.server import PATIENCE, wait_until

PAUSE = 0.025


class Traffic:
    """Encodes by name on one stub and decodes on the next, by the id in the reply."""

    def __init__(self, stubs, vocabulary):
        self.stubs = stubs
        self.vocabulary = vocabulary
        self.samples = {}  # vocabulary id -> (text, ids), in the order first served
        self.rounds = 0
        self.failures = []
        self.stopping = threading.Event()

    def run(self):
        texts = itertools.cycle(f"{speech[500:1500]} né 東京 🙂" for speech in text.speeches())
        while not self.stopping.wait(PAUSE):
            encoder, decoder = (self.stubs[(self.rounds + at) % len(self.stubs)] for at in (0, 1))
            try:
                self._round_trip(encoder, decoder, next(texts))
            except (grpc.RpcError, AssertionError) as error:
                self.failures.append(error)
            self.rounds += 1

    def wait_for(self, vocabulary_id):
        wait_until(lambda: vocabulary_id in self.samples, f"traffic on {vocabulary_id}")

    def _round_trip(self, encoder, decoder, sent):
        request = EncodeRequest(text=sent, vocabulary=self.vocabulary)
        encoded = encoder.Encode(request, timeout=PATIENCE)
        assert decoded(decoder, encoded.ids, encoded.vocabulary_id) == sent
        self.samples.setdefault(encoded.vocabulary_id, (sent, list(encoded.ids)))


def decoded(stub, ids, vocabulary_id):
    reply = stub.Decode(DecodeRequest(ids=ids, vocabulary=vocabulary_id), timeout=PATIENCE)
    assert reply.vocabulary_id == vocabulary_id
    return reply.text


def serving(stub, vocabulary=""):
    """The id that answers for a name."""
    request = EncodeRequest(text="which", vocabulary=vocabulary)
    return stub.Encode(request, timeout=PATIENCE).vocabulary_id


@contextmanager
def traffic(*stubs, vocabulary="", may_fail_with=()):
    flow = Traffic(stubs, vocabulary)
    thread = threading.Thread(target=flow.run, daemon=True)
    thread.start()
    try:
        wait_until(lambda: flow.rounds, "the first round trip")
        yield flow
        rounds = flow.rounds
        wait_until(lambda: flow.rounds > rounds + len(stubs), "the last round trips")
    finally:
        flow.stopping.set()
        thread.join()
    assert not [
        error
        for error in flow.failures
        if not (isinstance(error, grpc.RpcError) and error.code() in may_fail_with)
    ]
