"""The Encode RPCs. When only ids are wanted, the engine writes the reply's bytes itself."""

from collections.abc import AsyncIterator, Sequence
from functools import lru_cache
from typing import Any

from lengthmax.errors import InputError
from lengthmax.server.codec import ID_WEIGHT, LARGEST_ON_LOOP, Codec, id_array
from lengthmax.server.details import Details, Input, library_options
from lengthmax.server.undecoded import Undecoded, characters
from lengthmax.tokenizer import Tokenizer
from lengthmax.v1 import tokenizer_pb2 as pb
from lengthmax.wire import encode_packed, packed_ids, packed_rows

_IDS = pb.EncodeResponse.IDS_FIELD_NUMBER
_RESULTS = pb.EncodeBatchResponse.RESULTS_FIELD_NUMBER
# What each text of a batch costs, and what details multiply the cost by, in bytes to encode.
_TEXT_WEIGHT = 64
_DETAILS_WEIGHT = 32

Options = dict[str, Any]


class EncodeHandlers:
    def __init__(self, codec: Codec) -> None:
        self._codec = codec

    async def Encode(self, request: Undecoded) -> bytes:
        codec, text, reference = self._codec, request.text, request.vocabulary
        tokenizer = codec.loaded(reference) or await codec.vocabulary(reference)
        is_plain = not (request.HasField("options") or request.data or request.segments)
        if is_plain and len(text) <= LARGEST_ON_LOOP:
            # Most calls end here. Between two of them gRPC empties the caches, so each step counts.
            length = characters(text)
            reply, tokens = encode_packed(_IDS, tokenizer, text)
            codec.count_encoded_sizes(len(text), tokens, length)
        else:
            reply = await self._encode(tokenizer, text, request)
        return reply + _vocabulary_field(tokenizer.id)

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
        length = sum(map(characters, texts)) if request.texts else 0
        size = sum(map(len, texts))
        cost = size + _TEXT_WEIGHT * len(texts)
        if details := Details.wanted(codec, tokenizer, request.options):
            reply, tokens = await codec.run(cost * _DETAILS_WEIGHT, details.of_batch, texts)
        else:
            work = _counts if request.options.count_only else _rows
            options = library_options(request.options)
            reply, tokens = await codec.run(cost, work, tokenizer, texts, options)
        codec.count_encoded_sizes(size, tokens, length)
        return reply + _vocabulary_field(tokenizer.id)

    async def _encode(self, tokenizer: Tokenizer, text: bytes, request: Undecoded) -> bytes:
        codec, data = self._codec, request.data
        if sum(map(bool, (text, data, request.segments))) > 1:
            raise InputError("set at most one of text, data and segments")
        length = characters(text)
        given: Input = text or data
        size = cost = len(given)
        if request.segments:
            given = self._segments(request.segments)
            size = sum(len(part) for part in given if isinstance(part, bytes))
            cost = sum(map(len, given)) * ID_WEIGHT + _TEXT_WEIGHT * len(given)
        if details := Details.wanted(codec, tokenizer, request.options):
            reply, tokens = await codec.run(cost * _DETAILS_WEIGHT, details.of_one, given)
        else:
            work = _count if request.options.count_only else _ids
            options = library_options(request.options)
            reply, tokens = await codec.run(cost, work, tokenizer, given, options)
        codec.count_encoded_sizes(size, tokens, length)
        return reply

    def _segments(self, segments: Sequence[pb.Segment]) -> list[Any]:
        self._codec.check_batch(len(segments), "segments")
        return [
            id_array(part.ids.ids) if part.HasField("ids") else part.text.encode() or part.data
            for part in segments
        ]


def _ids(tokenizer: Tokenizer, given: Input, options: Options) -> tuple[bytes, int]:
    ids = tokenizer.encode_to_numpy(given, **options)
    return packed_ids(_IDS, ids), len(ids)


def _count(tokenizer: Tokenizer, given: Input, options: Options) -> tuple[bytes, int]:
    count = tokenizer.count(given, **options)
    return pb.EncodeResponse(count=count).SerializeToString(), count


def _rows(tokenizer: Tokenizer, texts: list[bytes], options: Options) -> tuple[bytes, int]:
    batch = tokenizer.encode_batch_to_numpy(texts, threads=1, **options)
    return packed_rows(_RESULTS, batch), len(batch.ids)


def _counts(tokenizer: Tokenizer, texts: list[bytes], options: Options) -> tuple[bytes, int]:
    batch = tokenizer.encode_batch_to_numpy(texts, threads=1, **options)
    results = [pb.EncodeResponse(count=count) for count in batch.lengths.tolist()]
    return pb.EncodeBatchResponse(results=results).SerializeToString(), len(batch.ids)


@lru_cache(maxsize=64)
def _vocabulary_field(id: str) -> bytes:
    """Wire bytes concatenate, and this field has the same number in single and batch replies."""
    return pb.EncodeResponse(vocabulary_id=id).SerializeToString()
