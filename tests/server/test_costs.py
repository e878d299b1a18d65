"""Where a request's work is done. A small one that is costly must stay off the event loop."""

import asyncio
import json
import sys
from functools import cache
from types import SimpleNamespace

import pytest

from lengthmax import Tokenizer
from lengthmax._engine import Engine
from lengthmax.server.codec import Codec
from lengthmax.server.counters import Counters
from lengthmax.server.decode import DecodeHandlers
from lengthmax.server.encode import EncodeHandlers
from lengthmax.server.errors import TooLargeError
from lengthmax.server.http.vllm import VllmHandlers
from lengthmax.server.settings import Settings
from lengthmax.server.tei import TeiHandlers
from lengthmax.server.undecoded import TWINS
from lengthmax.tei.v1 import tei_pb2
from lengthmax.v1 import tokenizer_pb2 as pb

PROMPT = "As a matter of fact, it is one of the best. " * 20
LONG_TOKEN, UNKNOWN = 259, 10**6


@cache
def vocabulary(name):
    if name == "bundled":
        return Tokenizer.default()
    if name == "fewest":
        return Tokenizer.from_tokens(["-" * length for length in range(2, 65)], rule="fewest")
    return Tokenizer.from_tokens(["a" * 254 + "b"], special_tokens=["c" * 254 + "d"])


def undecoded(request):
    return TWINS[request.DESCRIPTOR.full_name].FromString(request.SerializeToString())


def encode(text="", segments=(), **options):
    request = undecoded(pb.EncodeRequest(text=text, segments=segments, options=options or None))
    return lambda codec: EncodeHandlers(codec).Encode(request)


def batch(texts, **options):
    request = undecoded(pb.EncodeBatchRequest(texts=texts, options=options))
    return lambda codec: EncodeHandlers(codec).EncodeBatch(request)


def decode(ids, **fields):
    return lambda codec: DecodeHandlers(codec).Decode(pb.DecodeRequest(ids=ids, **fields))


def stream(**fields):
    async def requests():
        yield pb.DecodeStreamRequest(**fields)

    async def call(codec):
        return [reply async for reply in DecodeHandlers(codec).DecodeStream(requests())]

    return call


def tei(method, request):
    call = SimpleNamespace(header=lambda _: "", send_header=lambda *_: asyncio.sleep(0))
    return lambda codec: getattr(TeiHandlers(codec), method)(request, call)


def vllm(route, **fields):
    def call(codec):
        handlers = VllmHandlers(SimpleNamespace(codec=codec, settings=Settings()))
        return getattr(handlers, route)(SimpleNamespace(headers={}), json.dumps(fields).encode())

    return call


def serve(name, call, **settings):
    """Make the call. Returns how often the loop itself called the engine, and its other calls."""
    tokenizer, in_engine = vocabulary(name), []

    def note(frame, event, function):
        if event in ("call", "c_call"):
            in_engine.append(isinstance(getattr(function, "__self__", None), Engine))

    async def main():
        store = SimpleNamespace(
            cached=lambda _: tokenizer, resolve=lambda _: asyncio.sleep(0, tokenizer)
        )
        codec = Codec(Settings(**settings), store, Counters(1).row(0))
        codec.costs(tokenizer)
        sys.setprofile(note)  # of this thread alone
        try:
            await call(codec)
        finally:
            sys.setprofile(None)

    asyncio.run(main())
    return in_engine.count(True), in_engine.count(False)


COSTLY = {
    "completions": ("bundled", batch([" "] * 63, completions=True)),
    "a batch with offsets": ("bundled", batch(["é"] * 60, offsets=pb.OFFSET_UNIT_CHARS)),
    "a batch to truncate": ("bundled", batch(["a b"] * 60, truncation={"max_tokens": 1})),
    "stable prefixes": ("long", batch(["a" * 254] * 12, stable_prefix=True)),
    "small windows": ("bundled", encode("\1" * 1000, windows={"max_tokens": 1})),
    "overlap": ("bundled", encode("\1" * 1000, windows={"max_tokens": 500, "overlap": 499})),
    "near misses": ("long", encode("a" * 10_000)),
    "near misses in a batch": ("long", batch(["a" * 1000] * 10)),
    "near misses of a special token": ("long", encode("c" * 2000, allow_all_special=True)),
    "many special tokens named": ("bundled", encode("a", allowed_special=["<eot>"] * 5000)),
    "the fewest rule": ("fewest", encode("-" * 10_000)),
    "many segments": ("bundled", encode(segments=[{"ids": {"ids": [1]}}] * 1500)),
    "long ready ids": (
        "long",
        encode(segments=[{"ids": {"ids": [LONG_TOKEN] * 1000}}], pieces=True),
    ),
    "long tokens": ("long", decode([LONG_TOKEN] * 10_000)),
    "unknown ids": ("bundled", decode([UNKNOWN] * 500, skip_unknown=True)),
    "TEI, characters of four tokens": (
        "bundled",
        tei("Tokenize", tei_pb2.EncodeRequest(inputs="🙂" * 1000)),
    ),
    "TEI, long tokens": ("long", tei("Decode", tei_pb2.DecodeRequest(ids=[LONG_TOKEN] * 10_000))),
    "vLLM, strings": ("bundled", vllm("tokenize", prompt="🙂" * 2000, return_token_strs=True)),
    "vLLM, long tokens": ("long", vllm("detokenize", tokens=[LONG_TOKEN] * 2000)),
}
CHEAP = {
    "a long prompt": encode(PROMPT * 100),
    "a batch": batch([PROMPT] * 64),
    "details": encode(PROMPT, offsets=pb.OFFSET_UNIT_CHARS, pieces=True, allow_all_special=True),
    "windows": encode(PROMPT, windows={"max_tokens": 512, "overlap": 64}),
    "a stable prefix": encode(PROMPT, stable_prefix=True),
    "a chat": encode(segments=[{"text": PROMPT}, {"ids": {"ids": range(500)}}] * 4),
    "decoding": decode(range(8000)),
    "a stream": stream(ids=[97], prompt_ids=range(4000), stop=["\n\n", "<|end|>"]),
    "TEI": tei("Tokenize", tei_pb2.EncodeRequest(inputs=PROMPT)),
    "vLLM": vllm("tokenize", prompt=PROMPT * 4),
}


@pytest.mark.parametrize("case", COSTLY)
def test_a_costly_request_is_served_on_a_thread(case):
    engine_calls, other_calls = serve(*COSTLY[case])
    assert engine_calls == 0
    assert other_calls < 1000


@pytest.mark.parametrize("case", CHEAP)
def test_an_everyday_request_is_spared_the_trip(case):
    engine_calls, _ = serve("bundled", CHEAP[case])
    assert engine_calls > 0


@pytest.mark.parametrize(
    "fields",
    [
        {"prompt_ids": [UNKNOWN] * 2000, "skip_unknown": True},
        {"ids": [LONG_TOKEN] * 10_000},
        {"ids": [97] * 120, "stop": [f"a{'b' * 1000}{number}" for number in range(256)]},
    ],
)
def test_the_costly_step_of_a_stream_is_taken_on_a_thread(fields):
    engine_calls, other_calls = serve("long", stream(**fields))
    assert engine_calls <= 1  # of two: for the prompt, and for the ids
    assert other_calls < 2000


@pytest.mark.parametrize(
    "call",
    [
        batch([" "] * 63, completions=True),
        decode([0xFF] * 5000),
        stream(ids=[0xFF] * 5000),
        tei("Decode", tei_pb2.DecodeRequest(ids=[0xFF] * 5000)),
        vllm("detokenize", tokens=[1] * 5000),
    ],
)
def test_a_reply_that_outgrows_its_text_is_held_to_the_limit(call):
    with pytest.raises(TooLargeError, match="max-reply-bytes"):
        serve("bundled", call, max_reply_bytes=10_000)
