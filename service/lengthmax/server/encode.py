"""The Encode RPCs. When only ids are wanted, the engine writes the reply's bytes itself."""

from collections.abc import AsyncIterator, Sequence
from functools import lru_cache
from typing import Any

from lengthmax.batch import Batch
from lengthmax.errors import InputError
from lengthmax.server.codec import Codec, Encoded, id_array
from lengthmax.server.costs import MOST_ON_LOOP, wants_details
from lengthmax.server.details import Details, Input, library_options
from lengthmax.server.undecoded import Undecoded, characters
from lengthmax.tokenizer import Tokenizer
from lengthmax.v1 import tokenizer_pb2 as pb
from lengthmax.wire import count_characters, encode_packed, packed_ids, packed_rows

_IDS = pb.EncodeResponse.IDS_FIELD_NUMBER
_RESULTS = pb.EncodeBatchResponse.RESULTS_FIELD_NUMBER


class EncodeHandlers:
    def __init__(self, codec: Codec) -> None:
        self._codec = codec

    async def Encode(self, request: Undecoded) -> bytes:
        codec, text, reference = self._codec, request.text, request.vocabulary
        tokenizer = codec.loaded(reference) or await codec.vocabulary(reference)
        costs, data, segments = codec.costs(tokenizer), request.data, request.segments
        is_plain = not (request.HasField("options") or data or segments)
        if is_plain and costs.plain(len(text)) <= MOST_ON_LOOP:
            # Most calls end here. Between two of them gRPC empties the caches, so each step counts.
            length = characters(text)
            reply, tokens = encode_packed(_IDS, tokenizer, text)
            codec.count_encoded(len(text), tokens, length)
            return reply + _vocabulary_field(tokenizer.id)
        if sum(map(bool, (text, data, segments))) > 1:
            raise InputError("set at most one of text, data and segments")
        options = request.options
        if segments:
            codec.check_batch(len(segments), "segments")
            cost = costs.segments(len(segments), request.ByteSize(), options)
            return await codec.encode(cost, self._of_segments, tokenizer, segments, options)
        cost = costs.texts(1, len(text or data), options)
        return await codec.encode(cost, self._of_text, tokenizer, text, data, options)

    async def EncodeStream(self, requests: AsyncIterator[Undecoded]) -> AsyncIterator[bytes]:
        async for request in requests:
            yield await self.Encode(request)
            del request

    async def EncodeBatch(self, request: Undecoded) -> bytes:
        codec = self._codec
        if request.texts and request.data:
            raise InputError("set at most one of texts and data")
        codec.check_batch(len(request.texts) + len(request.data), "texts")
        tokenizer = await codec.vocabulary(request.vocabulary)
        texts: list[bytes] = request.texts[:] or request.data[:]
        cost = codec.costs(tokenizer).texts(len(texts), sum(map(len, texts)), request.options)
        return await codec.encode(cost, self._of_batch, tokenizer, texts, request)

    def _of_text(
        self, tokenizer: Tokenizer, text: bytes, data: bytes, options: pb.EncodeOptions
    ) -> Encoded:
        length = characters(text) or _characters_if_text([data])
        reply, tokens = self._answer(tokenizer, text or data, options)
        return Encoded(reply, len(text or data), tokens, length)

    def _of_segments(
        self, tokenizer: Tokenizer, segments: Sequence[pb.Segment], options: pb.EncodeOptions
    ) -> Encoded:
        parts: list[Any] = [
            id_array(part.ids.ids) if part.HasField("ids") else part.text.encode() or part.data
            for part in segments
        ]
        texts = [part for part in parts if isinstance(part, bytes)]
        length = _characters_if_text(texts) if len(texts) == len(parts) else 0
        reply, tokens = self._answer(tokenizer, parts, options)
        return Encoded(reply, sum(map(len, texts)), tokens, length)

    def _answer(
        self, tokenizer: Tokenizer, given: Input, options: pb.EncodeOptions
    ) -> tuple[bytes, int]:
        if wants_details(options):
            fields, tokens = Details(self._codec, tokenizer, options).of_one(given)
        elif options.count_only:
            tokens = tokenizer.count(given, **library_options(options))
            fields = [pb.EncodeResponse(count=tokens).SerializeToString()]
        else:
            ids = tokenizer.encode_to_numpy(given, **library_options(options))
            fields, tokens = [packed_ids(_IDS, ids)], len(ids)
        return _reply(tokenizer, fields), tokens

    def _of_batch(self, tokenizer: Tokenizer, texts: list[bytes], request: Undecoded) -> Encoded:
        length = sum(map(characters, texts)) if request.texts else _characters_if_text(texts)
        options = request.options
        if wants_details(options):
            fields, tokens = Details(self._codec, tokenizer, options).of_batch(texts)
        else:
            batch = tokenizer.encode_batch_to_numpy(texts, threads=1, **library_options(options))
            rows = _counts(batch) if options.count_only else packed_rows(_RESULTS, batch)
            fields, tokens = [rows], len(batch.ids)
        return Encoded(_reply(tokenizer, fields), sum(map(len, texts)), tokens, length)


def _characters_if_text(data: list[bytes]) -> int:
    """Zero unless all of `data` is UTF-8: other bytes have no number of characters."""
    counts = [count for count in map(count_characters, data) if count is not None]
    return sum(counts) if len(counts) == len(data) else 0


def _counts(batch: Batch) -> bytes:
    reply = pb.EncodeBatchResponse()
    for count in batch.lengths.tolist():
        reply.results.add(count=count)
    return reply.SerializeToString()


def _reply(tokenizer: Tokenizer, fields: list[bytes]) -> bytes:
    return b"".join([*fields, _vocabulary_field(tokenizer.id)])  # A long join releases the GIL.


@lru_cache(maxsize=64)
def _vocabulary_field(id: str) -> bytes:
    """Wire bytes concatenate, and this field has the same number in single and batch replies."""
    return pb.EncodeResponse(vocabulary_id=id).SerializeToString()
