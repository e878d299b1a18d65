"""Encoding and decoding a text that arrives in pieces."""

import codecs
import operator
from collections.abc import Iterable
from typing import SupportsIndex, cast

from lengthmax.errors import InputError
from lengthmax.inputs import AllowedSpecial, Ids, OnUnknown, Text, utf8
from lengthmax.tokenizer import Tokenizer


class IncrementalEncoder:
    """Encodes a growing text at the cost of what is new.

    All that `push` has returned, followed by `pending_ids`, equals encoding the whole text.
    """

    def __init__(self, tokenizer: Tokenizer, allowed_special: AllowedSpecial = ()) -> None:
        self._tokenizer = tokenizer
        self._allowed_special = allowed_special
        self._prefix = tokenizer.stable_prefix(b"", allowed_special)

    def push(self, text: Text) -> list[int]:
        """Add text, and return the ids that have become final."""
        unsettled = self._prefix.rest + utf8(text)
        self._prefix = self._tokenizer.stable_prefix(unsettled, self._allowed_special)
        return cast(list[int], self._prefix.ids[: self._prefix.stable].tolist())

    @property
    def pending_ids(self) -> list[int]:
        """The ids of the tail that more text could still split differently."""
        return cast(list[int], self._prefix.ids[self._prefix.stable :].tolist())

    def finish(self) -> list[int]:
        """End the text: return the pending ids, and start afresh."""
        ids = self.pending_ids
        self._prefix = self._tokenizer.stable_prefix(b"")
        return ids


class DecodeStream:
    """Turns generated ids into text as they come, never emitting half a character.

    `prompt` is the ids before the first pushed one. None of its text is emitted or matched, but a
    character that it leaves unfinished is completed. Output ends before the first of the `stop`
    strings to be completed, and text that may be the start of one is held back until it is not.
    """

    def __init__(
        self,
        tokenizer: Tokenizer,
        *,
        prompt: Ids = (),
        stop: Iterable[str] = (),
        skip_special: bool = False,
        on_unknown: OnUnknown | None = None,
    ) -> None:
        self.stopped: str | None = None
        """The stop string that ended the output, once one has."""
        self._tokenizer = tokenizer
        self._skip_special = skip_special
        self._on_unknown = on_unknown
        self._stops = [stop] if isinstance(stop, str) else list(stop)
        if not all(self._stops):
            raise InputError("a stop string must not be empty")
        self._held = ""
        self._characters = codecs.getincrementaldecoder("utf-8")(errors="replace")
        self._characters.decode(self._bytes(prompt))

    def push(self, ids: "int | Ids") -> str:
        """Add one id or several, and return the text that is now certain."""
        if self.stopped is not None:
            return ""
        # A sampler's choice is often an array or a tensor with no dimensions.
        if not hasattr(ids, "__iter__") or getattr(ids, "ndim", None) == 0:
            ids = [operator.index(cast(SupportsIndex, ids))]
        return self._release(self._characters.decode(self._bytes(cast(Ids, ids))))

    def finish(self) -> str:
        """End the stream, and return what was held back."""
        if self.stopped is not None:
            return ""
        text = self._release(self._characters.decode(b"", final=True))
        held, self._held = self._held, ""
        return text + held

    def _bytes(self, ids: Ids) -> bytes:
        return self._tokenizer.decode_bytes(
            ids, skip_special=self._skip_special, on_unknown=self._on_unknown
        )

    def _release(self, new_text: str) -> str:
        text = self._held + new_text
        # The earliest end wins, so that the result does not depend on how the ids were grouped.
        found = [(at + len(stop), at, stop) for stop in self._stops if (at := text.find(stop)) >= 0]
        if found:
            _, start, self.stopped = min(found)
            self._held = ""
            return text[:start]
        certain = min((_start_of_partial(text, stop) for stop in self._stops), default=len(text))
        self._held = text[certain:]
        return text[:certain]


def _start_of_partial(text: str, stop: str) -> int:
    """Where the longest end of `text` begins that is a start of `stop`; else its length."""
    at = text.find(stop[0], max(0, len(text) - len(stop) + 1))
    while at >= 0 and not stop.startswith(text[at:]):
        at = text.find(stop[0], at + 1)
    return at if at >= 0 else len(text)
