"""The `tei.v1.Tokenize` service of text-embeddings-inference."""

from collections.abc import AsyncIterator, Iterator

import numpy as np

from lengthmax.encoding import Encoding
from lengthmax.errors import InputError
from lengthmax.server.codec import Codec, Decoded, Encoded, id_array
from lengthmax.server.core import Core
from lengthmax.server.costs import most_bytes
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
from lengthmax.wire import delimited

# A SimpleToken's tags, lengths, id and offsets, at their longest.
_TOKEN_BYTES = 24
# What building a token's message costs. Every byte of a text may be a token.
_TOKEN_COST = 1_500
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

    async def Decode(self, request: DecodeRequest, call: Call) -> bytes:
        return await self._decode(await self._vocabulary(call), request)

    async def DecodeStream(
        self, requests: AsyncIterator[DecodeRequest], call: Call
    ) -> AsyncIterator[bytes]:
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
        size = most_bytes(text)
        cost = self._codec.costs(tokenizer).plain(size) + size * _TOKEN_COST
        return await self._codec.encode(
            cost, self._split, tokenizer, text, request.add_special_tokens
        )

    def _split(self, tokenizer: Tokenizer, text: str, add_special: bool) -> Encoded:
        encoding = tokenizer.tokenize(text)
        self._codec.check_reply(len(encoding.source) + _TOKEN_BYTES * len(encoding))
        add_bos = add_special and "<bos>" in tokenizer.special_tokens
        # Serialized messages, joined, read as one message with all their tokens.
        parts = [
            _special(tokenizer, "<bos>") if add_bos else b"",
            *_serialized(encoding),
            _special(tokenizer, "<eot>") if add_special else b"",
        ]
        tokens = add_bos + len(encoding) + add_special
        return Encoded(b"".join(parts), len(encoding.source), tokens, len(text))

    async def _decode(self, tokenizer: Tokenizer, request: DecodeRequest) -> bytes:
        cost = self._codec.costs(tokenizer).ids(len(request.ids))
        return await self._codec.decode(cost, self._spell, tokenizer, request)

    def _spell(self, tokenizer: Tokenizer, request: DecodeRequest) -> Decoded:
        ids = id_array(request.ids)
        data = self._codec.spell(tokenizer, ids, skip_special=request.skip_special_tokens)
        text = delimited(DecodeResponse.TEXT_FIELD_NUMBER, [self._codec.as_text(data)])
        return Decoded(b"".join(text), len(data), len(ids))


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
