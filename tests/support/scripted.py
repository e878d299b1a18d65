"""A server that misbehaves on cue, for the faults that a real one does not show on demand."""

import threading
from concurrent.futures import ThreadPoolExecutor

import grpc

from lengthmax.v1 import tokenizer_pb2 as pb
from lengthmax.v1 import tokenizer_pb2_grpc


def failure(code, details="scripted", trailers=()):
    """A step of a script that ends its call with a status."""

    def step(context):
        context.set_trailing_metadata(trailers)
        context.abort(code, details)

    return step


UNAVAILABLE = failure(grpc.StatusCode.UNAVAILABLE)
OVERLOADED = failure(grpc.StatusCode.RESOURCE_EXHAUSTED, trailers=[("lengthmax-retry", "true")])


class Gate:
    """A step that holds its call until `open` is called."""

    def __init__(self):
        self.reached = threading.Event()
        self._open = threading.Event()

    def __call__(self, context):
        self.reached.set()
        self._open.wait(60)

    def open(self):
        self._open.set()


class ScriptedServer(tokenizer_pb2_grpc.TokenizerServicer):
    """Encodes a text as its bytes. Each call first runs the next step of `script`, if any."""

    def __init__(self, host="127.0.0.1", port=0):
        self.script = []
        self.requests = []
        self.default_id = "id-1"
        self._lock = threading.Lock()
        self._server = grpc.server(ThreadPoolExecutor(16), options=[("grpc.so_reuseport", 0)])
        tokenizer_pb2_grpc.add_TokenizerServicer_to_server(self, self._server)
        self.port = self._server.add_insecure_port(f"{host}:{port}")
        self.address = f"{host}:{self.port}"

    def __enter__(self):
        self._server.start()
        return self

    def __exit__(self, *exception):
        self._server.stop(None).wait()

    def ids(self, data):
        return list(data)

    def Encode(self, request, context):
        served = self._begin(request, context)
        ids = self.ids(request.data or request.text.encode())
        return pb.EncodeResponse(ids=ids, vocabulary_id=served)

    def EncodeBatch(self, request, context):
        served = self._begin(request, context)
        inputs = request.data or [text.encode() for text in request.texts]
        results = [pb.EncodeResponse(ids=self.ids(data)) for data in inputs]
        return pb.EncodeBatchResponse(results=results, vocabulary_id=served)

    def EncodeStream(self, requests, context):
        for request in requests:
            yield self.Encode(request, context)

    def Decode(self, request, context):
        text = bytes(request.ids[:]).decode(errors="replace")
        return pb.DecodeResponse(text=text, vocabulary_id=request.vocabulary)

    def Train(self, request, context):
        self._begin(request, context)

    def _begin(self, request, context):
        asked = getattr(request, "vocabulary", "")
        served = asked if asked.startswith("id-") else self.default_id
        with self._lock:
            self.requests.append(request)
            step = self.script.pop(0) if self.script else None
        if step:
            step(context)
        return served
