"""The Decode RPCs."""

from collections.abc import AsyncIterator

from lengthmax.errors import InputError
from lengthmax.server.codec import ID_WEIGHT, Codec, id_array
from lengthmax.streaming import DecodeStream
from lengthmax.tokenizer import Tokenizer
from lengthmax.v1 import tokenizer_pb2 as pb

# A stream keeps its stop strings for its whole life, and looks for each of them after every id.
MAX_STOP_STRINGS = 256
MAX_STOP_LENGTH = 1024
# Far more than a skipped id on the wire, since each one also takes Python's time and memory.
_SKIPPED_BYTES = 256
_SETTINGS = ("vocabulary", "skip_special", "skip_unknown", "prompt_ids", "stop")


class DecodeHandlers:
    def __init__(self, codec: Codec) -> None:
        self._codec = codec

    async def Decode(self, request: pb.DecodeRequest) -> pb.DecodeResponse:
        tokenizer = await self._codec.vocabulary(request.vocabulary)
        skipped = _Skipped(self._codec)
        data = await self._codec.decode(
            tokenizer,
            id_array(request.ids),
            skip_special=request.skip_special,
            on_unknown=skipped.add if request.skip_unknown else None,
        )
        reply = pb.DecodeResponse(vocabulary_id=tokenizer.id, skipped=skipped.take())
        if request.as_bytes:
            reply.data = data
        else:
            reply.text = data.decode(errors="replace")
        return reply

    async def DecodeStream(
        self, requests: AsyncIterator[pb.DecodeStreamRequest]
    ) -> AsyncIterator[pb.DecodeStreamResponse]:
        codec = self._codec
        generation = None
        async for request in requests:
            if generation is None:
                tokenizer = await codec.vocabulary(request.vocabulary)
                size = len(request.prompt_ids) * ID_WEIGHT
                generation = await codec.run(size, _Generation, codec, tokenizer, request)
            else:
                generation.check_unchanged(request)
            reply = await codec.run(generation.cost(request), generation.push, request)
            codec.count_decoded(len(request.ids), len(reply.text.encode()))
            yield reply
            if reply.finished:
                return
            del request, reply  # The limits count nothing for an idle stream.
        if generation is not None:
            reply = generation.finish()
            codec.count_decoded(0, len(reply.text.encode()))
            yield reply


class _Skipped:
    def __init__(self, codec: Codec) -> None:
        self._codec = codec
        self._ids: list[pb.SkippedId] = []
        self._first_index = 0

    def add(self, index: int, id: int) -> None:
        self._codec.check_reply(len(self._ids) * _SKIPPED_BYTES)
        self._ids.append(pb.SkippedId(index=self._first_index + index, id=id))

    def take(self, decoded: int = 0) -> list[pb.SkippedId]:
        """Those skipped since the last time. Later indexes count on from `decoded` more ids."""
        self._first_index += decoded
        ids, self._ids = self._ids, []
        return ids


class _Generation:
    """One decode stream, set up by its first request."""

    def __init__(self, codec: Codec, tokenizer: Tokenizer, first: pb.DecodeStreamRequest) -> None:
        if len(first.stop) > MAX_STOP_STRINGS or any(
            len(stop) > MAX_STOP_LENGTH for stop in first.stop
        ):
            raise InputError(
                f"a stream takes up to {MAX_STOP_STRINGS} stop strings, each of up to "
                f"{MAX_STOP_LENGTH} characters"
            )
        self._codec = codec
        self._tokenizer = tokenizer
        self._skipped = _Skipped(codec)
        self._fingerprints = {name: _fingerprint(first, name) for name in _SETTINGS}
        self._weight = ID_WEIGHT * (64 if first.skip_unknown else 1 + len(first.stop))
        prompt = id_array(first.prompt_ids)
        codec.check_spelling(tokenizer, prompt)
        self._stream = DecodeStream(
            tokenizer,
            prompt=prompt,
            stop=first.stop[:],
            skip_special=first.skip_special,
            on_unknown=self._skipped.add if first.skip_unknown else None,
        )
        self._skipped.take()  # Nothing of the prompt is sent back.

    def check_unchanged(self, request: pb.DecodeStreamRequest) -> None:
        for field, value in request.ListFields():
            name = field.name
            if name == "ids" or (name == "vocabulary" and value == self._tokenizer.id):
                continue
            if _fingerprint(request, name) != self._fingerprints[name]:
                raise InputError(f"{name} cannot change after the first request of a stream")

    def cost(self, request: pb.DecodeStreamRequest) -> int:
        return len(request.ids) * self._weight

    def push(self, request: pb.DecodeStreamRequest) -> pb.DecodeStreamResponse:
        ids = id_array(request.ids)
        self._codec.check_spelling(self._tokenizer, ids)
        text = self._stream.push(ids)
        return self._reply(text, len(ids), finished=self._stream.stopped is not None)

    def finish(self) -> pb.DecodeStreamResponse:
        return self._reply(self._stream.finish(), 0, finished=True)

    def _reply(self, text: str, decoded: int, *, finished: bool) -> pb.DecodeStreamResponse:
        return pb.DecodeStreamResponse(
            text=text,
            vocabulary_id=self._tokenizer.id,
            stop=self._stream.stopped,
            skipped=self._skipped.take(decoded),
            finished=finished,
        )


def _fingerprint(request: pb.DecodeStreamRequest, name: str) -> int:
    """Enough to notice a change of a setting, without keeping a long prompt in memory."""
    return hash(pb.DecodeStreamRequest(**{name: getattr(request, name)}).SerializeToString())
