"""Ids together with the text that they came from: offsets, pieces, truncation and windows."""

import operator
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from typing_extensions import Self

from lengthmax._engine import Engine
from lengthmax.errors import InputError
from lengthmax.inputs import Side, Unit, one_of

MAX_CHARACTER_BYTES = 4


@dataclass(frozen=True, eq=False)
class _Excerpt:
    """The tokens of one input, which stand in for the whole vocabulary in a pickle."""

    tokens: dict[int, bytes]

    def pieces(self, ids: NDArray[np.uint32]) -> list[bytes]:
        return list(map(self.tokens.__getitem__, ids.tolist()))

    def token_lengths(self, ids: NDArray[np.uint32]) -> NDArray[np.uint8]:
        return np.fromiter(map(len, self.pieces(ids)), np.uint8, len(ids))


@dataclass(frozen=True, eq=False)
class Tokenized:
    """A whole input, which all encodings cut from it share."""

    source: bytes
    ids: NDArray[np.uint32]
    """The tokens that spell `source`."""
    before: NDArray[np.uint32]
    after: NDArray[np.uint32]
    engine: Engine | _Excerpt

    def __reduce__(self) -> tuple[type[Self], tuple[object, ...]]:
        used = np.unique(np.concatenate((self.before, self.ids, self.after)))
        excerpt = _Excerpt(dict(zip(used.tolist(), self.engine.pieces(used), strict=True)))
        return type(self), (self.source, self.ids, self.before, self.after, excerpt)

    @cached_property
    def edges(self) -> NDArray[np.int64]:
        """The byte offset of every boundary: token `n` lies between edges `n` and `n + 1`."""
        edges = np.zeros(len(self.ids) + 1, dtype=np.int64)
        np.cumsum(self.engine.token_lengths(self.ids), dtype=np.int64, out=edges[1:])
        return edges

    @cached_property
    def inside_character(self) -> NDArray[np.bool_]:
        """For every boundary, whether it falls between the bytes of a character."""
        inside = np.zeros(len(self.edges), dtype=np.bool_)
        inside[1:-1] = ~self._starts_character(self.edges[1:-1])
        return inside

    @cached_property
    def characters_before(self) -> NDArray[np.int64]:
        """For every boundary, how many characters start before it."""
        if self.source.isascii():
            return self.edges
        continuations = np.flatnonzero(~self._starts_character(slice(1, None))) + 1
        return self.edges - np.searchsorted(continuations, self.edges)

    def _starts_character(self, at: NDArray[np.int64] | slice) -> NDArray[np.bool_]:
        return np.frombuffer(self.source, dtype=np.int8)[at] >= -0x40

    def clean_cut(self, boundary: int, direction: int) -> int:
        """The nearest boundary in `direction` that splits no character."""
        for step in range(MAX_CHARACTER_BYTES):
            if not self.inside_character[boundary + step * direction]:
                return boundary + step * direction
        return boundary  # no character is that long, so these bytes are not UTF-8


@dataclass(frozen=True, eq=False)
class Encoding:
    """A run of an input's tokens, with any BOS and EOT around it. Made by `Tokenizer.tokenize`."""

    _whole: Tokenized = field(repr=False)
    _start: int
    _stop: int
    _framed: bool = True
    cut: "Encoding | None" = None
    """What `truncate` removed, if anything."""

    @property
    def source(self) -> bytes:
        """The whole input, which offsets refer to. Ready ids count as the bytes they spell."""
        return self._whole.source

    @property
    def text(self) -> bytes:
        """The part of `source` that these tokens cover."""
        return self.source[slice(*self.span())]

    @cached_property
    def ids(self) -> NDArray[np.uint32]:
        whole = self._whole
        own = whole.ids[self._start : self._stop]
        return np.concatenate((whole.before, own, whole.after)) if any(self._added) else own

    def __len__(self) -> int:
        return self._stop - self._start + sum(self._added)

    @property
    def _added(self) -> tuple[int, int]:
        return (len(self._whole.before), len(self._whole.after)) if self._framed else (0, 0)

    def offsets(self, unit: Unit = "bytes") -> NDArray[np.int64]:
        """A half-open `(start, end)` row for each id. An added BOS or EOT is zero wide.

        In characters, a token that holds only part of a character covers all of it.
        """
        starts, ends = self._positions(slice(self._start, self._stop + 1), unit)
        first, last = self.span(unit)
        before, after = self._added
        offsets = np.empty((len(self), 2), dtype=np.int64)
        own = offsets[before : len(self) - after]
        own[:, 0], own[:, 1] = starts[:-1], ends[1:]
        offsets[:before], offsets[len(self) - after :] = first, last
        return offsets

    def span(self, unit: Unit = "bytes") -> tuple[int, int]:
        """The half-open range of `source` that these tokens cover."""
        starts, ends = self._positions([self._start, self._stop], unit)
        return int(starts[0]), int(ends[1])

    def _positions(
        self, boundaries: slice | list[int], unit: Unit
    ) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
        """Where a token starts, and where one ends, at each of `boundaries`."""
        one_of("unit", unit, "bytes", "chars")
        whole = self._whole
        if unit == "bytes":
            return whole.edges[boundaries], whole.edges[boundaries]
        ends = whole.characters_before[boundaries]
        return ends - whole.inside_character[boundaries], ends

    def pieces(self) -> list[bytes]:
        """The bytes of each token."""
        return self._whole.engine.pieces(self.ids)

    def truncate(self, max_tokens: int, side: Side = "right") -> "Encoding":
        """At most `max_tokens` ids, cut on `side`. An added BOS or EOT stays, and counts."""
        one_of("side", side, "left", "right")
        room = self._room(max_tokens, least=0)
        if len(self) <= max_tokens:
            return self
        start, stop = self._start, self._stop
        if side == "right":
            at = max(start, self._whole.clean_cut(start + room, -1))
            return replace(self, _stop=at, cut=Encoding(self._whole, at, stop, _framed=False))
        at = min(stop, self._whole.clean_cut(stop - room, +1))
        return replace(self, _start=at, cut=Encoding(self._whole, start, at, _framed=False))

    def windows(self, max_tokens: int, overlap: int = 0) -> list["Encoding"]:
        """All tokens, in runs of at most `max_tokens` ids, each with any added BOS and EOT.

        Neighbours share up to `overlap` tokens. A character is split only if it alone is too long.
        """
        room, overlap = self._room(max_tokens, least=1), operator.index(overlap)
        if not 0 <= overlap < room:
            raise InputError(f"overlap must be from 0 to {room - 1}, not {overlap}")
        windows = []
        start = covered = self._start
        while start + room < self._stop:
            stop = self._whole.clean_cut(start + room, -1)
            if stop <= covered and start < covered:
                start = covered  # the overlap leaves no room for the next character
                continue
            covered = stop if stop > start else start + room
            windows.append(replace(self, _start=start, _stop=covered, cut=None))
            start = min(covered, self._whole.clean_cut(max(covered - overlap, start + 1), +1))
        return [*windows, replace(self, _start=start, cut=None)]

    def _room(self, max_tokens: int, least: int) -> int:
        """How many of `max_tokens` are left for the text."""
        max_tokens, added = operator.index(max_tokens), sum(self._added)
        if max_tokens - added < least:
            reason = " to leave room for the added special tokens" if added else ""
            raise InputError(
                f"max_tokens must be at least {added + least}{reason}, not {max_tokens}"
            )
        return max_tokens - added
