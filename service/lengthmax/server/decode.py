"""The Decode RPCs."""

from collections.abc import AsyncIterator

from lengthmax.errors import InputError
from lengthmax.server.codec import Codec, Decoded, id_array
from lengthmax.server.costs import Costs
from lengthmax.streaming import DecodeStream
from lengthmax.tokenizer import Tokenizer
from lengthmax.v1 import tokenizer_pb2 as pb
from lengthmax.wire import delimited

# A stream keeps its stop strings for its whole life, and looks for each of them after every id.
MAX_STOP_STRINGS = 256
MAX_STOP_LENGTH = 1024
# Far more than a skipped id on the wire, since each one also takes Python's time and memory.
_SKIPPED_BYTES = 256
# Reading a stop string of that length, and taking its fingerprint.
_STOP_COST = 20_000
_SETTINGS = ("vocabulary", "skip_special", "skip_unknown", "prompt_ids", "stop")


class DecodeHandlers:
    def __init__(self, codec: Codec) -> None:
        self._codec = codec

    async def Decode(self, request: pb.DecodeRequest) -> bytes:
        codec = self._codec
        tokenizer = await codec.vocabulary(request.vocabulary)
        cost = codec.costs(tokenizer).ids(len(request.ids), skip_unknown=request.skip_unknown)
        return await codec.decode(cost, self._decode, tokenizer, request)

    async def DecodeStream(
        self, requests: AsyncIterator[pb.DecodeStreamRequest]
    ) -> AsyncIterator[bytes]:
        codec = self._codec
        generation = None
        async for request in requests:
            if generation is None:
                tokenizer = await codec.vocabulary(request.vocabulary)
                cost = _cost_of_settings(codec.costs(tokenizer), request)
                generation = await codec.run(cost, _Generation, codec, tokenizer, request)
            else:
                cost = _cost_of_settings(codec.costs(tokenizer), request)
                await codec.run(cost, generation.check_unchanged, request)
            yield await codec.decode(generation.cost(len(request.ids)), generation.push, request)
            if generation.has_stopped:
                return
            del request  # The limits count nothing for an idle stream.
        if generation is not None:
            yield await codec.decode(generation.cost(1), generation.finish)

    def _decode(self, tokenizer: Tokenizer, request: pb.DecodeRequest) -> Decoded:
        codec, reply = self._codec, pb.DecodeResponse
        skipped = _Skipped(codec, reply.SKIPPED_FIELD_NUMBER)
        data = codec.spell(
            tokenizer,
            id_array(request.ids),
            skip_special=request.skip_special,
            on_unknown=skipped.add if request.skip_unknown else None,
        )
        if request.as_bytes:
            content = delimited(reply.DATA_FIELD_NUMBER, [data])
        else:
            content = delimited(reply.TEXT_FIELD_NUMBER, [codec.as_text(data)])
        fields = [*content, reply(vocabulary_id=tokenizer.id).SerializeToString(), skipped.take()]
        return Decoded(b"".join(fields), len(data), len(request.ids))


class _Skipped:
    """The unknown ids of a reply, as the wire bytes of its `field`."""

    def __init__(self, codec: Codec, field: int) -> None:
        self._codec = codec
        self._field = field
        self._ids: list[bytes] = []
        self._first_index = 0

    def add(self, index: int, id: int) -> None:
        self._codec.check_reply(len(self._ids) * _SKIPPED_BYTES)
        message = pb.SkippedId(index=self._first_index + index, id=id)
        self._ids.append(b"".join(delimited(self._field, [message.SerializeToString()])))

    def take(self, decoded: int = 0) -> bytes:
        """Those skipped since the last time. Later indexes count on from `decoded` more ids."""
        self._first_index += decoded
        ids, self._ids = self._ids, []
        return b"".join(ids)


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
        self._skipped = _Skipped(codec, pb.DecodeStreamResponse.SKIPPED_FIELD_NUMBER)
        self._fingerprints = {name: _fingerprint(first, name) for name in _SETTINGS}
        costs = codec.costs(tokenizer)
        self._message_cost, searching = costs.stops([len(stop) for stop in first.stop])
        self._id_cost = searching + costs.ids(1, skip_unknown=first.skip_unknown)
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

    @property
    def has_stopped(self) -> bool:
        return self._stream.stopped is not None

    def cost(self, ids: int) -> int:
        return self._message_cost + ids * self._id_cost

    def push(self, request: pb.DecodeStreamRequest) -> Decoded:
        ids = id_array(request.ids)
        self._codec.check_spelling(self._tokenizer, ids)
        text = self._stream.push(ids)
        return self._reply(text, len(ids), finished=self.has_stopped)

    def finish(self) -> Decoded:
        return self._reply(self._stream.finish(), 0, finished=True)

    def _reply(self, text: str, decoded: int, *, finished: bool) -> Decoded:
        data = text.encode()
        self._codec.check_reply(len(data))
        reply = pb.DecodeStreamResponse(
            vocabulary_id=self._tokenizer.id, stop=self._stream.stopped, finished=finished
        )
        content = delimited(reply.TEXT_FIELD_NUMBER, [data])
        fields = [*content, reply.SerializeToString(), self._skipped.take(decoded)]
        return Decoded(b"".join(fields), len(data), decoded)


def _cost_of_settings(costs: Costs, request: pb.DecodeStreamRequest) -> int:
    prompt = costs.ids(len(request.prompt_ids), skip_unknown=request.skip_unknown)
    return prompt + len(request.stop) * _STOP_COST


def _fingerprint(request: pb.DecodeStreamRequest, name: str) -> int:
    """Enough to notice a change of a setting, without keeping a long prompt in memory."""
    return hash(pb.DecodeStreamRequest(**{name: getattr(request, name)}).SerializeToString())
