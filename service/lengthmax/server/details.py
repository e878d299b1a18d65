"""Encode replies that hold more than ids: offsets, pieces, cuts, windows and the stable prefix."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from lengthmax.encoding import Encoding
from lengthmax.errors import InputError
from lengthmax.inputs import Side, Unit
from lengthmax.server.codec import Codec
from lengthmax.tokenizer import Tokenizer
from lengthmax.v1 import tokenizer_pb2 as pb
from lengthmax.wire import packed_ids

Input = bytes | list[Any]
Reply = pb.EncodeResponse

# Upper bounds on the wire, to refuse an outsize reply before it is built.
_ID_BYTES = 3
_OFFSETS_BYTES = 8
_PIECE_BYTES = 3
# Far more than a window's own fields, since each one also takes Python's time and memory.
_WINDOW_BYTES = 1024


def library_options(options: pb.EncodeOptions) -> dict[str, Any]:
    allowed = "all" if options.allow_all_special else frozenset(options.allowed_special)
    return {"allowed_special": allowed, "add_bos": options.add_bos, "add_eot": options.add_eot}


class Details:
    """Builds the replies to one request. Each method returns wire bytes and a token count."""

    @classmethod
    def wanted(
        cls, codec: Codec, tokenizer: Tokenizer, options: pb.EncodeOptions
    ) -> "Details | None":
        if (
            options.offsets
            or options.pieces
            or options.stable_prefix
            or options.completions
            or options.HasField("truncation")
            or options.HasField("windows")
        ):
            return cls(codec, tokenizer, options)
        return None

    def __init__(self, codec: Codec, tokenizer: Tokenizer, options: pb.EncodeOptions) -> None:
        self._codec = codec
        self._tokenizer = tokenizer
        self._options = options
        self._library_options = library_options(options)
        self._unit: Unit = "chars" if options.offsets == pb.OFFSET_UNIT_CHARS else "bytes"
        self._truncates = options.HasField("truncation")
        self._splits = options.HasField("windows")
        self._reports_prefix = options.stable_prefix or options.completions
        self._reply_bytes = 0
        self._check_options()

    def of_one(self, given: Input) -> tuple[bytes, int]:
        reply = Reply()
        tokens = self._answer(given, reply)
        return reply.SerializeToString(), tokens

    def of_batch(self, texts: Sequence[Input]) -> tuple[bytes, int]:
        reply = pb.EncodeBatchResponse()
        tokens = sum(self._answer(text, reply.results.add()) for text in texts)
        return reply.SerializeToString(), tokens

    def _check_options(self) -> None:
        options = self._options
        if options.offsets not in pb.OffsetUnit.values():
            raise InputError(f"{options.offsets} is not a unit of offsets that this server knows")
        if options.truncation.side not in pb.Side.values():
            raise InputError(f"{options.truncation.side} is not a side that this server knows")
        if self._truncates and self._splits:
            raise InputError("ask for truncation or for windows, not for both")
        if self._reports_prefix and (self._truncates or self._splits or options.add_eot):
            raise InputError(
                "a stable prefix is that of a whole text that may go on: it cannot be combined "
                "with truncation, windows or add_eot"
            )

    def _answer(self, given: Input, reply: Reply) -> int:
        if isinstance(given, list):
            if self._reports_prefix:
                raise InputError("a stable prefix needs text or data: send the last segment alone")
            if ready := [part for part in given if isinstance(part, np.ndarray)]:
                self._codec.check_spelling(self._tokenizer, np.concatenate(ready))
        encoding = self._tokenizer.tokenize(given, **self._library_options)
        if self._truncates:
            self._truncate(encoding, reply)
        elif self._splits:
            self._split(encoding, reply)
        else:
            self._describe(encoding, reply)
        if self._reports_prefix and not isinstance(given, list):
            self._describe_prefix(given, reply.stable_prefix)
        return len(encoding)

    def _truncate(self, encoding: Encoding, reply: Reply) -> None:
        truncation = self._options.truncation
        side: Side = "left" if truncation.side == pb.SIDE_LEFT else "right"
        kept = encoding.truncate(truncation.max_tokens, side)
        self._describe_part(kept, reply)
        if kept.cut is not None:
            self._describe_part(kept.cut, reply.cut)

    def _split(self, encoding: Encoding, reply: Reply) -> None:
        options, windowing = self._options, self._options.windows
        step = windowing.max_tokens - windowing.overlap - options.add_bos - options.add_eot
        if step > 0:  # Otherwise the library refuses, and says why.
            expected = max(0, len(encoding) - windowing.max_tokens) // step
            each = _WINDOW_BYTES + windowing.max_tokens * self._bytes_per_token()
            self._codec.check_reply(self._reply_bytes + expected * each)
        for window in encoding.windows(windowing.max_tokens, windowing.overlap):
            self._spend(_WINDOW_BYTES)
            self._describe_part(window, reply.windows.add())

    def _describe_part(self, part: Encoding, reply: Reply) -> None:
        self._describe(part, reply)
        reply.span.start, reply.span.end = part.span(self._unit)

    def _describe(self, encoding: Encoding, reply: Reply) -> None:
        options = self._options
        self._spend(len(encoding) * self._bytes_per_token())
        if options.count_only:
            reply.count = len(encoding)
        else:
            reply.MergeFromString(packed_ids(Reply.IDS_FIELD_NUMBER, encoding.ids))
        if options.offsets:
            starts, ends = np.ascontiguousarray(encoding.offsets(self._unit).T, np.uint32)
            reply.MergeFromString(packed_ids(Reply.STARTS_FIELD_NUMBER, starts))
            reply.MergeFromString(packed_ids(Reply.ENDS_FIELD_NUMBER, ends))
        if options.pieces:
            start, end = encoding.span("bytes")
            self._spend(end - start)
            reply.pieces.extend(encoding.pieces())

    def _describe_prefix(self, text: bytes, reply: pb.StablePrefix) -> None:
        prefix = self._tokenizer.stable_prefix(text, self._library_options["allowed_special"])
        reply.count = prefix.stable + self._options.add_bos
        reply.rest = prefix.rest
        if self._options.completions:
            reply.completions.extend(prefix.completions())
            reply.partial_matches.extend(prefix.partial_matches())
            self._spend((len(reply.completions) + len(reply.partial_matches)) * _ID_BYTES)

    def _bytes_per_token(self) -> int:
        options = self._options
        return _ID_BYTES + _OFFSETS_BYTES * bool(options.offsets) + _PIECE_BYTES * options.pieces

    def _spend(self, size: int) -> None:
        self._reply_bytes += size
        self._codec.check_reply(self._reply_bytes)
