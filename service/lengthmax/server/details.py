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
from lengthmax.wire import delimited, packed_completions, packed_ids, packed_pieces

Input = bytes | list[Any]
Reply = pb.EncodeResponse
Fields = list[bytes]
"""A message on the wire, in parts that are still to be joined."""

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
    """Builds the reply to one request. `of_one` and `of_batch` return it, and its tokens.

    It is built as wire bytes, because protobuf holds the GIL while it fills or writes a message.
    """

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

    def of_one(self, given: Input) -> tuple[Fields, int]:
        if isinstance(given, list):
            if self._reports_prefix:
                raise InputError("a stable prefix needs text or data: send the last segment alone")
            if ready := [part for part in given if isinstance(part, np.ndarray)]:
                self._codec.check_spelling(self._tokenizer, np.concatenate(ready))
        encoding = self._tokenizer.tokenize(given, **self._library_options)
        if self._truncates:
            fields = self._truncate(encoding)
        elif self._splits:
            fields = self._split(encoding)
        else:
            fields = self._describe(encoding)
        if self._reports_prefix and not isinstance(given, list):
            fields += delimited(Reply.STABLE_PREFIX_FIELD_NUMBER, self._describe_prefix(given))
        return fields, len(encoding)

    def of_batch(self, texts: Sequence[Input]) -> tuple[Fields, int]:
        results, total = [], 0
        for text in texts:
            fields, tokens = self.of_one(text)
            results += delimited(pb.EncodeBatchResponse.RESULTS_FIELD_NUMBER, fields)
            total += tokens
        return results, total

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

    def _truncate(self, encoding: Encoding) -> Fields:
        truncation = self._options.truncation
        side: Side = "left" if truncation.side == pb.SIDE_LEFT else "right"
        kept = encoding.truncate(truncation.max_tokens, side)
        fields = self._describe_part(kept)
        if kept.cut is not None:
            fields += delimited(Reply.CUT_FIELD_NUMBER, self._describe_part(kept.cut))
        return fields

    def _split(self, encoding: Encoding) -> Fields:
        options, windowing = self._options, self._options.windows
        step = windowing.max_tokens - windowing.overlap - options.add_bos - options.add_eot
        if step > 0:  # Otherwise the library refuses, and says why.
            expected = max(0, len(encoding) - windowing.max_tokens) // step
            each = _WINDOW_BYTES + windowing.max_tokens * self._bytes_per_token()
            self._codec.check_reply(self._reply_bytes + expected * each)
        fields = []
        for window in encoding.windows(windowing.max_tokens, windowing.overlap):
            self._spend(_WINDOW_BYTES)
            fields.append(
                b"".join(delimited(Reply.WINDOWS_FIELD_NUMBER, self._describe_part(window)))
            )
        return fields

    def _describe_part(self, part: Encoding) -> Fields:
        start, end = part.span(self._unit)
        return [
            *self._describe(part),
            Reply(span=pb.Span(start=start, end=end)).SerializeToString(),
        ]

    def _describe(self, encoding: Encoding) -> Fields:
        options = self._options
        self._spend(len(encoding) * self._bytes_per_token())
        if options.count_only:
            fields = [Reply(count=len(encoding)).SerializeToString()]
        else:
            fields = [packed_ids(Reply.IDS_FIELD_NUMBER, encoding.ids)]
        if options.offsets:
            starts, ends = np.ascontiguousarray(encoding.offsets(self._unit).T, np.uint32)
            fields.append(packed_ids(Reply.STARTS_FIELD_NUMBER, starts))
            fields.append(packed_ids(Reply.ENDS_FIELD_NUMBER, ends))
        if options.pieces:
            start, end = encoding.span("bytes")
            self._spend(end - start)
            fields.append(packed_pieces(Reply.PIECES_FIELD_NUMBER, self._tokenizer, encoding.ids))
        return fields

    def _describe_prefix(self, text: bytes) -> Fields:
        prefix = self._tokenizer.stable_prefix(text, self._library_options["allowed_special"])
        message = pb.StablePrefix(count=prefix.stable + self._options.add_bos, rest=prefix.rest)
        fields = []
        if self._options.completions:
            message.partial_matches.extend(prefix.partial_matches())
            fields.append(packed_completions(pb.StablePrefix.COMPLETIONS_FIELD_NUMBER, prefix))
        fields.append(message.SerializeToString())
        self._spend(sum(map(len, fields)))
        return fields

    def _bytes_per_token(self) -> int:
        options = self._options
        return _ID_BYTES + _OFFSETS_BYTES * bool(options.offsets) + _PIECE_BYTES * options.pieces

    def _spend(self, size: int) -> None:
        self._reply_bytes += size
        self._codec.check_reply(self._reply_bytes)
