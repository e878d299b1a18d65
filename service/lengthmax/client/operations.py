"""Each thing a client can do, as a request and a way to read its reply.

There is no I/O here, so the blocking and the asyncio client share all of it.
"""

from collections.abc import Callable, Collection, Iterable
from dataclasses import dataclass
from typing import Any, AnyStr, Generic, TypedDict, TypeVar

from lengthmax._common.inputs import EncodeOptions, Ids, Input, OnUnknown, Text, one_or_more
from lengthmax.client.requests import (
    TokenizeOptions,
    batch_request,
    checked_ids,
    encode_request,
    options_message,
)
from lengthmax.client.results import Decoded, Encoding, read_encoding
from lengthmax.v1 import tokenizer_pb2 as pb

Result = TypeVar("Result")


class DecodeOptions(TypedDict, total=False):
    """How to decode; the same options as the library's."""

    skip_special: bool
    on_unknown: OnUnknown | None


class DecodeStreamOptions(DecodeOptions, total=False):
    prompt: Ids
    stop: str | Collection[str]


class Pin:
    """The vocabulary that a client keeps to: the first that `name` was seen to mean."""

    def __init__(self, name: str) -> None:
        self.name = name
        # `setdefault` is atomic. A lock could not be pickled, and a fork could leave it held.
        self._first: dict[str, str] = {}

    @property
    def id(self) -> str | None:
        return self._first.get("id")

    def stamp(self, operation: "Operation[Any]") -> object:
        """The operation's request, asking for this vocabulary."""
        operation.request.vocabulary = self.id or self.name
        return operation.request

    def accepts(self, served_id: str) -> bool:
        """Pin `served_id` if nothing is pinned yet, and say whether it is the pinned id.

        It can differ if the server swapped vocabularies while several first calls were under way.
        """
        return self._first.setdefault("id", served_id) == served_id


@dataclass(slots=True)
class Operation(Generic[Result]):
    """One call that changes nothing on the server, and so is safe to repeat."""

    rpc: str
    request: Any
    read: Callable[[Any], Result]


@dataclass(slots=True)
class Streaming(Generic[Result]):
    """A stream with a request for each of the caller's items, and a result for each reply."""

    rpc: str
    request: Callable[[Any], object]
    read: Callable[[Any], Result]


def identify() -> Operation[str]:
    return Operation("Encode", pb.EncodeRequest(), lambda reply: reply.vocabulary_id)


def encode(input: Input, options: EncodeOptions) -> Operation[list[int]]:
    request = encode_request(input, options_message(options, EncodeOptions))
    return Operation("Encode", request, _ids)


def encode_batch(texts: Iterable[Text], options: EncodeOptions) -> Operation[list[list[int]]]:
    request = batch_request(texts, options_message(options, EncodeOptions))
    return Operation("EncodeBatch", request, lambda reply: [row.ids[:] for row in reply.results])


def count(input: Input, options: EncodeOptions) -> Operation[int]:
    request = encode_request(input, options_message(options, EncodeOptions))
    request.options.count_only = True
    return Operation("Encode", request, lambda reply: reply.count)


def tokenize(input: Input, options: TokenizeOptions) -> Operation[Encoding]:
    request = encode_request(input, options_message(options, TokenizeOptions))
    return Operation("Encode", request, lambda reply: read_encoding(reply, reply.vocabulary_id))


def tokenize_batch(texts: Iterable[Text], options: TokenizeOptions) -> Operation[list[Encoding]]:
    def read(reply: pb.EncodeBatchResponse) -> list[Encoding]:
        return [read_encoding(row, reply.vocabulary_id) for row in reply.results]

    request = batch_request(texts, options_message(options, TokenizeOptions))
    return Operation("EncodeBatch", request, read)


def encode_chat(chat: pb.EncodeChatRequest, sanitize_control_tokens: bool) -> Operation[list[int]]:
    chat.sanitize_control_tokens = bool(sanitize_control_tokens)
    return Operation("EncodeChat", chat, _ids)


def render_chat(chat: pb.EncodeChatRequest) -> Operation[str]:
    chat.return_text = True
    return Operation("EncodeChat", chat, lambda reply: reply.text)


def decode(
    ids: Ids, into: type[AnyStr], *, skip_special: bool = False, on_unknown: OnUnknown | None = None
) -> Operation[AnyStr]:
    as_bytes = issubclass(into, bytes)

    def read(reply: Any) -> Any:
        _report(reply.skipped, on_unknown)
        return reply.data if as_bytes else reply.text

    request = pb.DecodeRequest(
        ids=checked_ids(ids),
        skip_special=skip_special,
        skip_unknown=on_unknown is not None,
        as_bytes=as_bytes,
    )
    return Operation("Decode", request, read)


def encode_stream(vocabulary_id: str, options: EncodeOptions) -> Streaming[list[int]]:
    message = options_message(options, EncodeOptions)

    def request(input: Input) -> pb.EncodeRequest:
        request = encode_request(input, message)
        request.vocabulary = vocabulary_id
        return request

    return Streaming("EncodeStream", request, _ids)


def decode_stream(
    vocabulary_id: str,
    *,
    prompt: Ids = (),
    stop: str | Collection[str] = (),
    skip_special: bool = False,
    on_unknown: OnUnknown | None = None,
) -> Streaming[Decoded]:
    upcoming = pb.DecodeStreamRequest(
        vocabulary=vocabulary_id,
        prompt_ids=checked_ids(prompt),
        stop=[stop] if isinstance(stop, str) else stop,
        skip_special=skip_special,
        skip_unknown=on_unknown is not None,
    )

    def request(ids: Any) -> pb.DecodeStreamRequest:
        nonlocal upcoming  # only the first request carries the settings
        request, upcoming = upcoming, pb.DecodeStreamRequest()
        request.ids.extend(checked_ids(one_or_more(ids)))
        return request

    def read(reply: pb.DecodeStreamResponse) -> Decoded:
        _report(reply.skipped, on_unknown)
        return Decoded(reply.text, reply.stop if reply.HasField("stop") else None)

    return Streaming("DecodeStream", request, read)


def _ids(reply: pb.EncodeResponse | pb.EncodeChatResponse) -> list[int]:
    return reply.ids[:]  # a slice is built in C; list() would go through the iterator protocol


def _report(skipped: Iterable[pb.SkippedId], on_unknown: OnUnknown | None) -> None:
    if on_unknown:
        for unknown in skipped:
            on_unknown(unknown.index, unknown.id)
