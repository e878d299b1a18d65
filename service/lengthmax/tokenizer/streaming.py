"""Encoding and decoding a text that arrives in pieces."""

import copy
from collections.abc import Iterable
from functools import partial
from typing import cast

import numpy as np
from numpy.typing import NDArray
from typing_extensions import Self

from lengthmax._common.inputs import (
    AllowedSpecial,
    Ids,
    OnUnknown,
    Text,
    one_or_more,
    several,
    utf8,
)
from lengthmax._engine import Detokenizer, TextStream
from lengthmax.tokenizer.tokenizer import Tokenizer

SHORT_TAIL_BYTES = 4096
TAIL_GROWTH = 1.125


class PendingText:
    """The end of a growing text, whose ids more text could still change.

    It is a few tokens long, except under `fewest` in a periodic run, all of whose split depends on
    where it ends. Such a tail is only encoded again once it has grown by a share, or the time
    would be quadratic.
    """

    def __init__(self, tokenizer: Tokenizer, allowed: AllowedSpecial) -> None:
        self.text = bytearray()
        self._stable_prefix = partial(tokenizer.stable_prefix, allowed_special=allowed)
        self._next_attempt = 0.0

    def extend(self, more: bytes, threads: int = 1) -> NDArray[np.uint32]:
        """Add text, and take out the ids that have become final."""
        self.text += more
        if len(self.text) < self._next_attempt:
            return np.empty(0, np.uint32)
        prefix = self._stable_prefix(bytes(self.text), threads=threads)
        self.text = bytearray(prefix.rest)
        is_long = len(self.text) > SHORT_TAIL_BYTES
        self._next_attempt = len(self.text) * TAIL_GROWTH if is_long else 0
        return prefix.ids[: prefix.stable]

    def take(self) -> bytes:
        """End the text: return what is pending, and start afresh."""
        text, self.text, self._next_attempt = bytes(self.text), bytearray(), 0
        return text


class IncrementalEncoder:
    """Encodes a text that arrives in pieces, without encoding all of it again each time.

    All that `push` has returned, followed by `pending_ids`, equals encoding the whole text.
    `allowed_special` is as for `Tokenizer.encode`. `copy.copy` gives an independent encoder.
    This needs a Length-MAX vocabulary: a model's own tokenizer is an `InputError`.

    >>> encoder = IncrementalEncoder(Tokenizer.from_tokens(["one of", "one of the"]))
    >>> encoder.push("is one of"), encoder.pending_ids
    ([105, 115, 32], [258])
    >>> encoder.push(" the!") + encoder.finish()
    [259, 33]
    """

    def __init__(self, tokenizer: Tokenizer, allowed_special: AllowedSpecial = ()) -> None:
        self._tokenizer = tokenizer
        self._allowed_special: AllowedSpecial = (
            "all"
            if allowed_special == "all"
            else tuple(several("allowed_special", allowed_special))
        )
        self._pending = PendingText(tokenizer, self._allowed_special)
        # Encoding nothing raises now, not at the first push, if the tokenizer is a model's own or
        # an allowed special token is unknown.
        self._pending.extend(b"")

    def push(self, text: Text) -> list[int]:
        """Add text, and return the ids that have become final, which may be none.

        Bytes may end in the middle of a character. Under the rule `fewest`, a long run of one
        repeated pattern stays pending until it ends, and for up to an eighth of its length more.
        """
        return cast(list[int], self._pending.extend(utf8(text)).tolist())

    @property
    def pending_ids(self) -> list[int]:
        """The ids of the tail that more text could still change. Each read encodes it again."""
        return self._encode(bytes(self._pending.text))

    def finish(self) -> list[int]:
        """End the text: return the pending ids, and start afresh."""
        return self._encode(self._pending.take())

    def __copy__(self) -> Self:
        """An encoder that goes on from here by itself."""
        twin, pending = object.__new__(type(self)), copy.copy(self._pending)
        pending.text = pending.text.copy()
        vars(twin).update(vars(self), _pending=pending)
        return twin

    def _encode(self, text: bytes) -> list[int]:
        return self._tokenizer.encode(text, allowed_special=self._allowed_special)


class DecodeStream:
    """Turns generated ids into text as they come, never emitting half a character.

    `copy.copy` gives an independent stream, as each beam of a search needs.

    Args:
        prompt: The ids before the first pushed one. None of their text is emitted or matched, but
            a character that they leave unfinished is completed.
        stop: Output ends before the first of these strings to be completed, and `stopped` is set
            to it. Text that may be the start of one is held back. An empty one is an `InputError`.
        skip_special: As for `Tokenizer.decode`.
        on_unknown: As for `Tokenizer.decode`.

    >>> stream = DecodeStream(Tokenizer.default(), stop=[" of"])
    >>> [stream.push(id) for id in (348, 2758, 13524)], stream.stopped
    (['The', ' United States', ''], ' of')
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
        self._detokenizer = Detokenizer(bool(skip_special))
        self._on_unknown = on_unknown
        stops = [stop] if isinstance(stop, str) else [each or "" for each in stop]
        self._text = TextStream(stops, self._bytes(prompt))

    def push(self, ids: "int | Ids") -> str:
        """Add one id or several, and return the text that is now certain.

        That may be empty, and always is once the stream has `stopped`. An unknown id is an
        `InputError`, unless the stream has `on_unknown`.
        """
        if self.stopped is not None:
            return ""
        text, self.stopped = self._text.push(self._bytes(one_or_more(ids)))
        return text

    def finish(self) -> str:
        """End the stream, and return what was held back. An unfinished character becomes U+FFFD."""
        if self.stopped is not None:
            return ""
        text, self.stopped = self._text.finish()
        return text

    def __copy__(self) -> Self:
        """A stream that goes on from here by itself, as each beam of a search must."""
        twin = object.__new__(type(self))
        vars(twin).update(
            vars(self), _detokenizer=copy.copy(self._detokenizer), _text=copy.copy(self._text)
        )
        return twin

    def _bytes(self, ids: Ids) -> bytes:
        return self._detokenizer.push(self._tokenizer._engine, ids, self._on_unknown)
