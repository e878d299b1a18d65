"""The Encode RPCs. When only ids are wanted, the engine writes the reply's bytes itself."""

from collections.abc import AsyncIterator, Sequence
from functools import lru_cache
from typing import Any

from lengthmax.errors import InputError
from lengthmax.server.codec import ID_WEIGHT, Codec, id_array
from lengthmax.server.details import Details, Input, library_options
from lengthmax.tokenizer import Tokenizer
from lengthmax.v1 import tokenizer_pb2 as pb
from lengthmax.wire import packed_ids, packed_rows

_IDS = pb.EncodeResponse.IDS_FIELD_NUMBER
_RESULTS = pb.EncodeBatchResponse.RESULTS_FIELD_NUMBER
# What each text of a batch costs, and what details multiply the cost by, in bytes to encode.
_TEXT_WEIGHT = 64
_DETAILS_WEIGHT = 32


class EncodeHandlers:
    def __init__(self, codec: Codec) -> None:
        self._codec = codec

    async def Encode(self, request: pb.EncodeRequest) -> bytes:
        codec = self._codec
        tokenizer = await codec.vocabulary(request.vocabulary)
        text, data = request.text, request.data
        if (text and data) or (request.segments and (text or data)):
            raise InputError("set at most one of text, data and segments")
        given: Input = text or data
        size = len(given)
        if request.segments:
            given, size = self._segments(request.segments)

        if not request.HasField("options"):
            reply, tokens = await codec.run(size, _ids, tokenizer, given, {})
        elif details := Details.wanted(codec, tokenizer, request.options):
            reply, tokens = await codec.run(size * _DETAILS_WEIGHT, details.of_one, given)
        else:
            work = _count if request.options.count_only else _ids
            options = library_options(request.options)
            reply, tokens = await codec.run(size, work, tokenizer, given, options)

        if isinstance(given, list):
            codec.count_encoded_sizes(_text_bytes(given), tokens)
        else:
            codec.count_encoded(given, tokens)
        return reply + _vocabulary_field(tokenizer.id)

    async def EncodeStream(self, requests: AsyncIterator[pb.EncodeRequest]) -> AsyncIterator[bytes]:
        async for request in requests:
            yield await self.Encode(request)

    async def EncodeBatch(self, request: pb.EncodeBatchRequest) -> bytes:
        codec = self._codec
        if request.texts and request.data:
            raise InputError("set at most one of texts and data")
        codec.check_batch(len(request.texts) + len(request.data), "texts")
        tokenizer = await codec.vocabulary(request.vocabulary)
        texts: list[Any] = request.texts[:] or request.data[:]
        length = sum(map(len, texts))
        size = length + _TEXT_WEIGHT * len(texts)

        if details := Details.wanted(codec, tokenizer, request.options):
            reply, tokens = await codec.run(size * _DETAILS_WEIGHT, details.of_batch, texts)
        else:
            work = _counts if request.options.count_only else _rows
            options = library_options(request.options)
            reply, tokens = await codec.run(size, work, tokenizer, texts, options)

        if request.data:
            codec.count_encoded_sizes(length, tokens)
        else:
            codec.count_encoded_sizes(_text_bytes(texts), tokens, length)
        return reply + _vocabulary_field(tokenizer.id)

    def _segments(self, segments: Sequence[pb.Segment]) -> tuple[list[Any], int]:
        self._codec.check_batch(len(segments), "segments")
        parts = [
            id_array(segment.ids.ids) if segment.HasField("ids") else segment.text or segment.data
            for segment in segments
        ]
        return parts, sum(map(len, parts)) * ID_WEIGHT + _TEXT_WEIGHT * len(parts)


def _ids(tokenizer: Tokenizer, given: Input, options: dict[str, Any]) -> tuple[bytes, int]:
    ids = tokenizer.encode_to_numpy(given, **options)
    return packed_ids(_IDS, ids), len(ids)


def _count(tokenizer: Tokenizer, given: Input, options: dict[str, Any]) -> tuple[bytes, int]:
    count = tokenizer.count(given, **options)
    return pb.EncodeResponse(count=count).SerializeToString(), count


def _rows(tokenizer: Tokenizer, texts: list[Any], options: dict[str, Any]) -> tuple[bytes, int]:
    batch = tokenizer.encode_batch_to_numpy(texts, threads=1, **options)
    return packed_rows(_RESULTS, batch), len(batch.ids)


def _counts(tokenizer: Tokenizer, texts: list[Any], options: dict[str, Any]) -> tuple[bytes, int]:
    batch = tokenizer.encode_batch_to_numpy(texts, threads=1, **options)
    results = [pb.EncodeResponse(count=count) for count in batch.lengths.tolist()]
    return pb.EncodeBatchResponse(results=results).SerializeToString(), len(batch.ids)


def _text_bytes(parts: list[Any]) -> int:
    return sum(
        len(part.encode() if isinstance(part, str) and not part.isascii() else part)
        for part in parts
        if isinstance(part, str | bytes)
    )


@lru_cache(maxsize=64)
def _vocabulary_field(id: str) -> bytes:
    """Wire bytes concatenate, and this field has the same number in single and batch replies."""
    return pb.EncodeResponse(vocabulary_id=id).SerializeToString()
