"""Ids together with the text that they came from: offsets, pieces, truncation and windows."""

import operator
import sys
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from typing_extensions import Self

from lengthmax._common.inputs import Side, Unit, one_of
from lengthmax._engine import Alignment, Engine


class TokenRange(NamedTuple):
    """A range of an input's tokens, and how many ids are added before and after it."""

    start: int
    stop: int
    before: int
    after: int


@dataclass(frozen=True, eq=False)
class _UsedTokens:
    """The tokens that one input uses. A pickle holds these in place of the whole vocabulary."""

    tokens: dict[int, bytes]

    def pieces(self, ids: NDArray[np.uint32]) -> list[bytes]:
        return list(map(self.tokens.__getitem__, ids.tolist()))


@dataclass(frozen=True, eq=False)
class Tokenized:
    """A whole input, which all encodings cut from it share."""

    ids: NDArray[np.uint32]
    """The tokens of its text."""
    before: list[int]
    after: list[int]
    alignment: Alignment
    engine: Engine | _UsedTokens

    def __reduce__(self) -> tuple[type[Self], tuple[object, ...]]:
        used = np.unique(self.with_ends(self.ids))
        tokens = _UsedTokens(dict(zip(used.tolist(), self.engine.pieces(used), strict=True)))
        return type(self), (self.ids, self.before, self.after, self.alignment, tokens)

    def with_ends(self, ids: NDArray[np.uint32]) -> NDArray[np.uint32]:
        return np.concatenate(
            (np.array(self.before, np.uint32), ids, np.array(self.after, np.uint32))
        )


@dataclass(frozen=True, eq=False)
class Encoding:
    """Token ids together with the text that they came from. Made by `Tokenizer.tokenize`.

    `truncate` and `windows` give encodings of part of the text, whose offsets still refer to the
    whole input. `len()` counts the ids.

    >>> from lengthmax import Tokenizer
    >>> encoding = Tokenizer.default().tokenize("The United States of America")
    >>> encoding.pieces()
    [b'The', b' United States', b' of America']
    >>> encoding.offsets().tolist()
    [[0, 3], [3, 17], [17, 28]]
    >>> kept = encoding.truncate(2)
    >>> kept.text, kept.cut.text
    (b'The United States', b' of America')
    >>> [window.text for window in encoding.windows(2, overlap=1)]
    [b'The United States', b' United States of America']
    """

    _whole: Tokenized = field(repr=False)
    _range: TokenRange
    cut: "Encoding | None" = None
    """What `truncate` removed, if anything."""

    @property
    def source(self) -> bytes:
        """The whole input, which offsets refer to. Ready ids count as the bytes they spell."""
        return self._whole.alignment.source

    @property
    def text(self) -> bytes:
        """The part of `source` that these tokens cover."""
        return self.source[slice(*self.span())]

    @cached_property
    def ids(self) -> NDArray[np.uint32]:
        """The token ids, with any added BOS and EOT."""
        whole, (start, stop, before, after) = self._whole, self._range
        own = whole.ids[start:stop]
        return whole.with_ends(own) if before or after else own

    def __len__(self) -> int:
        start, stop, before, after = self._range
        return before + stop - start + after

    def offsets(self, unit: Unit = "bytes") -> NDArray[np.int64]:
        """Where each token lies in `source`: a half-open `(start, end)` row for each id.

        An added BOS or EOT is zero wide. "chars" counts code points, as a `str` does, and a token
        that holds only part of a character then covers all of it.
        """
        return self._whole.alignment.offsets(self._range, _is_characters(unit)).reshape(-1, 2)

    def span(self, unit: Unit = "bytes") -> tuple[int, int]:
        """The half-open range of `source` that these tokens cover."""
        return self._whole.alignment.span(self._range, _is_characters(unit))

    def pieces(self) -> list[bytes]:
        """The bytes of each token."""
        return self._whole.engine.pieces(self.ids)

    def truncate(self, max_tokens: int, side: Side = "right") -> "Encoding":
        """Keep at most `max_tokens` ids, by removing tokens from `side`.

        What was removed is the result's `cut`. No character is split, so the result may be a few
        tokens under the limit. An added BOS or EOT stays, and counts; if `max_tokens` has no room
        for them, that is an `InputError`.
        """
        one_of("side", side, "left", "right")
        whole = self._whole
        kept, cut = whole.alignment.truncate(self._range, _clamped(max_tokens), side == "left")
        return (
            self
            if cut is None
            else Encoding(whole, TokenRange(*kept), Encoding(whole, TokenRange(*cut)))
        )

    def windows(self, max_tokens: int, overlap: int = 0) -> list["Encoding"]:
        """Divide the tokens into runs of at most `max_tokens` ids, each with any added BOS and EOT.

        Neighbours share up to `overlap` tokens. A character is split only if it alone is too long.
        Raises `InputError` unless a window has room for more than `overlap` tokens of text.
        """
        ranges = self._whole.alignment.windows(self._range, _clamped(max_tokens), _clamped(overlap))
        return [Encoding(self._whole, TokenRange(*each)) for each in ranges]


def _is_characters(unit: Unit) -> bool:
    one_of("unit", unit, "bytes", "chars")
    return unit == "chars"


def _clamped(count: int) -> int:
    """Within the engine's integers. No text has that many tokens, so the result is the same."""
    return max(-sys.maxsize, min(operator.index(count), sys.maxsize))
