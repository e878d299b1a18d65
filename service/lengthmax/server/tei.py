"""The `tei.v1.Tokenize` service of text-embeddings-inference."""

from collections.abc import AsyncIterator, Iterator

import numpy as np

from lengthmax.encoding import Encoding
from lengthmax.errors import InputError
from lengthmax.server.codec import Codec, id_array
from lengthmax.server.core import Core
from lengthmax.server.http.vllm import VOCABULARY_HEADER
from lengthmax.server.rpc import Call, Service
from lengthmax.tei.v1 import tei_pb2
from lengthmax.tei.v1.tei_pb2 import (
    DecodeRequest,
    DecodeResponse,
    EncodeRequest,
    EncodeResponse,
    SimpleToken,
)
from lengthmax.tokenizer import Tokenizer

# A SimpleToken's tags, lengths, id and offsets, at their longest.
_TOKEN_BYTES = 24
# Building a message for every token takes about this many times longer than encoding.
_COST = 128
_TOKENS_AT_A_TIME = 4096


def service(core: Core) -> Service:
    descriptor = tei_pb2.DESCRIPTOR.services_by_name["Tokenize"]
    return Service(descriptor, [TeiHandlers(core.codec)], label_prefix="tei.")


class TeiHandlers:
    def __init__(self, codec: Codec) -> None:
        self._codec = codec

    async def Tokenize(self, request: EncodeRequest, call: Call) -> bytes:
        return await self._tokenize(await self._vocabulary(call), request)

    async def TokenizeStream(
        self, requests: AsyncIterator[EncodeRequest], call: Call
    ) -> AsyncIterator[bytes]:
        tokenizer = await self._vocabulary(call)
        async for request in requests:
            yield await self._tokenize(tokenizer, request)
            del request  # The limits count nothing for an idle stream.

    async def Decode(self, request: DecodeRequest, call: Call) -> DecodeResponse:
        return await self._decode(await self._vocabulary(call), request)

    async def DecodeStream(
        self, requests: AsyncIterator[DecodeRequest], call: Call
    ) -> AsyncIterator[DecodeResponse]:
        tokenizer = await self._vocabulary(call)
        async for request in requests:
            yield await self._decode(tokenizer, request)
            del request  # The limits count nothing for an idle stream.

    async def _vocabulary(self, call: Call) -> Tokenizer:
        tokenizer = await self._codec.vocabulary(call.header(VOCABULARY_HEADER))
        await call.send_header(VOCABULARY_HEADER, tokenizer.id)
        return tokenizer

    async def _tokenize(self, tokenizer: Tokenizer, request: EncodeRequest) -> bytes:
        if request.HasField("prompt_name"):
            raise InputError("prompt_name is not supported: put the prompt's text in inputs")
        text = request.inputs
        tokens, reply = await self._codec.run(
            _COST * len(text), self._split, tokenizer, text, request.add_special_tokens
        )
        self._codec.count_encoded(text, tokens)
        return reply

    def _split(self, tokenizer: Tokenizer, text: str, add_special: bool) -> tuple[int, bytes]:
        encoding = tokenizer.tokenize(text)
        self._codec.check_reply(len(encoding.source) + _TOKEN_BYTES * len(encoding))
        add_bos = add_special and "<bos>" in tokenizer.special_tokens
        # Serialized messages, joined, read as one message with all their tokens.
        parts = [
            _special(tokenizer, "<bos>") if add_bos else b"",
            *_serialized(encoding),
            _special(tokenizer, "<eot>") if add_special else b"",
        ]
        return add_bos + len(encoding) + add_special, b"".join(parts)

    async def _decode(self, tokenizer: Tokenizer, request: DecodeRequest) -> DecodeResponse:
        ids = id_array(request.ids)
        text = await self._codec.decode(tokenizer, ids, skip_special=request.skip_special_tokens)
        return DecodeResponse(text=text.decode(errors="replace"))


def _special(tokenizer: Tokenizer, name: str) -> bytes:
    token = SimpleToken(id=tokenizer.special_tokens[name], text=name, special=True)
    return EncodeResponse(tokens=[token]).SerializeToString()


def _serialized(encoding: Encoding) -> Iterator[bytes]:
    """The tokens, some at a time: as messages they take many times the memory of their bytes."""
    source, offsets = encoding.source, encoding.offsets()
    for first in range(0, len(encoding), _TOKENS_AT_A_TIME):
        some = slice(first, first + _TOKENS_AT_A_TIME)
        part = EncodeResponse()
        add = part.tokens.add
        for id, start, stop in np.column_stack([encoding.ids[some], offsets[some]]).tolist():
            add(id=id, text=source[start:stop].decode(errors="replace"), start=start, stop=stop)
        yield part.SerializeToString()
