"""Turning a caller's arguments into request messages, or into an error that names the fault."""

import operator
from array import array
from collections.abc import Iterable, Mapping
from typing import Any, TypeVar

from lengthmax._common.chat import Messages, Tools, as_json, is_continued
from lengthmax._common.inputs import (
    EncodeOptions,
    Ids,
    Input,
    Side,
    Text,
    Unit,
    in_order,
    unknown_option,
    utf8,
)
from lengthmax.errors import InputError
from lengthmax.v1 import tokenizer_pb2 as pb

Choice = TypeVar("Choice")
Many = TypeVar("Many")

_UNITS = {
    None: pb.OFFSET_UNIT_UNSPECIFIED,
    "bytes": pb.OFFSET_UNIT_BYTES,
    "chars": pb.OFFSET_UNIT_CHARS,
}
_SIDES = {"right": pb.SIDE_RIGHT, "left": pb.SIDE_LEFT}
_SWITCHES = ("add_bos", "add_eot", "add_special_tokens", "pieces", "stable_prefix", "completions")
_UINT32 = range(2**32)


class TokenizeOptions(EncodeOptions, total=False):
    """What to report besides ids."""

    offsets: Unit | None
    pieces: bool
    truncate: int | None
    side: Side
    window: int | None
    overlap: int
    stable_prefix: bool
    completions: bool


def options_message(
    given: Mapping[str, Any], known: type[EncodeOptions]
) -> pb.EncodeOptions | None:
    """The message for keyword options, or None for the defaults, which the server does fastest."""
    if not given:
        return None
    if unknown := given.keys() - known.__annotations__.keys():
        raise unknown_option(min(unknown), known)
    allowed = given.get("allowed_special", ())
    if isinstance(allowed, str) and allowed != "all":
        raise InputError(f'allowed_special is "all" or a collection, such as [{allowed!r}]')
    switches: dict[str, Any] = {name: bool(given[name]) for name in _SWITCHES if name in given}
    options = pb.EncodeOptions(
        allow_all_special=allowed == "all",
        allowed_special=() if allowed == "all" else sorted(allowed),
        offsets=_choose("offsets", given.get("offsets"), _UNITS),
        **switches,
    )
    if given.get("truncate") is not None:
        options.truncation.max_tokens = _amount("truncate", given["truncate"])
        options.truncation.side = _choose("side", given.get("side", "right"), _SIDES)
    if given.get("window") is not None:
        options.windows.max_tokens = _amount("window", given["window"])
        options.windows.overlap = _amount("overlap", given.get("overlap", 0))
    return options if options.ByteSize() else None


def encode_request(input: Input, options: pb.EncodeOptions | None) -> pb.EncodeRequest:
    try:
        if isinstance(input, str):
            return pb.EncodeRequest(text=input, options=options)
        if isinstance(input, bytes | bytearray | memoryview):
            return pb.EncodeRequest(data=bytes(input), options=options)
        segments = [_segment(part) for part in in_order("an input that is not a text", input)]
        return pb.EncodeRequest(segments=segments, options=options)
    except UnicodeEncodeError as error:
        raise _lone_surrogate(error) from None


def many_texts(texts: Many) -> Many:
    if isinstance(texts, str | bytes):
        raise TypeError("a batch or a stream is a sequence of texts, not one text")
    return in_order("texts", texts)


def batch_request(texts: Iterable[Text], options: pb.EncodeOptions | None) -> pb.EncodeBatchRequest:
    batch: list[Any] = list(many_texts(texts))
    try:
        if all(isinstance(text, str) for text in batch):
            return pb.EncodeBatchRequest(texts=batch, options=options)
        data = [text.encode() if isinstance(text, str) else utf8(text) for text in batch]
        return pb.EncodeBatchRequest(data=data, options=options)
    except UnicodeEncodeError as error:
        where = f"text {batch.index(error.object)}" if len(batch) > 1 else "the text"
        raise _lone_surrogate(error, where) from None


def chat_request(
    messages: Messages,
    tools: Tools,
    add_generation_prompt: bool | None,
    continue_final_message: bool,
    keywords: Mapping[str, Any],
) -> pb.EncodeChatRequest:
    request = pb.EncodeChatRequest(
        messages_json=as_json("messages", messages),
        tools_json="" if tools is None else as_json("tools", tools),
        keywords_json=as_json("keywords", keywords) if keywords else "",
        continue_final_message=is_continued(continue_final_message),
    )
    if add_generation_prompt is not None:
        request.add_generation_prompt = bool(add_generation_prompt)
    return request


def checked_ids(ids: Ids) -> list[int]:
    """`ids`, if each of them fits the wire. Whether they are tokens is for the server to say."""
    values = list(ids.tolist() if hasattr(ids, "tolist") else in_order("ids", ids))
    try:
        return array("I", values).tolist()
    except (OverflowError, TypeError):
        return [_checked_id(index, value) for index, value in enumerate(values)]


def _checked_id(index: int, value: Any) -> int:
    try:
        id = operator.index(value)
    except TypeError:
        kind = type(value).__name__
        raise TypeError(f"the id at index {index} must be an integer, not {kind}") from None
    if id not in _UINT32:
        raise InputError(f"id {id} at index {index} is in no vocabulary")
    return id


def _segment(part: "Text | Ids") -> pb.Segment:
    if isinstance(part, str):
        return pb.Segment(text=part)
    if isinstance(part, bytes | bytearray | memoryview):
        return pb.Segment(data=bytes(part))
    if not hasattr(part, "__iter__") and hasattr(part, "__index__"):
        raise TypeError("a segment is a str, bytes or a sequence of ids, not a bare id")
    return pb.Segment(ids=pb.TokenIds(ids=checked_ids(part)))


def _choose(name: str, value: Any, choices: Mapping[Any, Choice]) -> Choice:
    if value not in choices:
        raise InputError(f"{name} is one of {', '.join(map(repr, choices))}, not {value!r}")
    return choices[value]


def _amount(name: str, value: int) -> int:
    if (amount := operator.index(value)) not in _UINT32:
        raise InputError(f"{name} is a number of tokens, not {amount}")
    return amount


def _lone_surrogate(error: UnicodeEncodeError, where: str = "the text") -> InputError:
    point = ord(error.object[error.start])
    return InputError(f"{where} has a lone surrogate, U+{point:04X}, at position {error.start}")
