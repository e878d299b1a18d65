"""Encoding and decoding a text that arrives in pieces."""

import copy
from collections.abc import Iterable
from typing import cast

from typing_extensions import Self

from lengthmax._engine import TextStream
from lengthmax.inputs import AllowedSpecial, Ids, OnUnknown, Text, one_or_more, several, utf8
from lengthmax.tokenizer import Tokenizer


class IncrementalEncoder:
    """Encodes a growing text at the cost of what is new.

    All that `push` has returned, followed by `pending_ids`, equals encoding the whole text.
    """

    def __init__(self, tokenizer: Tokenizer, allowed_special: AllowedSpecial = ()) -> None:
        self._tokenizer = tokenizer
        self._allowed_special: AllowedSpecial = (
            "all"
            if allowed_special == "all"
            else tuple(several("allowed_special", allowed_special))
        )
        self._prefix = tokenizer.stable_prefix(b"", self._allowed_special)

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

    _opens_text = True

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
        stops = [stop] if isinstance(stop, str) else [each or "" for each in stop]
        self._text = TextStream(stops, self._bytes(prompt))

    def push(self, ids: "int | Ids") -> str:
        """Add one id or several, and return the text that is now certain."""
        if self.stopped is not None:
            return ""
        text, self.stopped = self._text.push(self._bytes(one_or_more(ids)))
        return text

    def finish(self) -> str:
        """End the stream, and return what was held back."""
        if self.stopped is not None:
            return ""
        text, self.stopped = self._text.finish()
        return text

    def __copy__(self) -> Self:
        """A stream that goes on from here by itself, as each beam of a search must."""
        twin = object.__new__(type(self))
        vars(twin).update(vars(self), _text=copy.copy(self._text))
        return twin

    def _bytes(self, ids: Ids) -> bytes:
        # Many models' tokenizers drop the space of a text's first token, and of no other.
        spelled, self._opens_text = self._tokenizer._engine.decode_skipping(
            ids, bool(self._skip_special), self._on_unknown, self._opens_text
        )
        return spelled
