"""Calls that a test paces by hand."""

import queue

import grpc
import pytest

from lengthmax.v1 import tokenizer_pb2 as pb
from support.server import PATIENCE

ENCODE = "/lengthmax.v1.Tokenizer/Encode"


class Feed:
    """The requests of a stream, sent when the test says so."""

    def __init__(self, *requests):
        self._queue = queue.SimpleQueue()
        for request in requests:
            self.send(request)

    def send(self, request):
        self._queue.put(request)

    def close(self):
        self._queue.put(None)

    def __iter__(self):
        return self

    def __next__(self):
        if (request := self._queue.get()) is None:
            raise StopIteration
        return request


class SlowEncode:
    """An Encode call whose headers have been sent, and whose request waits for `finish`."""

    def __init__(self, channel):
        self._feed = Feed()
        method = channel.stream_unary(ENCODE, pb.EncodeRequest.SerializeToString)
        self.future = method.future(self._feed, timeout=PATIENCE)
        self.future.add_done_callback(lambda _: self._feed.close())

    def finish(self, text):
        self._feed.send(pb.EncodeRequest(text=text))
        self._feed.close()
        return pb.EncodeResponse.FromString(self.future.result())


def refusal(code, call, *arguments, **keywords):
    """Check that a call fails with the status named `code`, and return the error."""
    with pytest.raises(grpc.RpcError) as caught:
        call(*arguments, **keywords)
    assert caught.value.code().name == code, caught.value.details()
    return caught.value
