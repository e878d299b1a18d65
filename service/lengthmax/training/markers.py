"""Cuts the spellings of special tokens out of packed text, so that nothing is learned from them."""

import re
from collections.abc import Iterable, Iterator

from lengthmax.training.packing import PIECE_END


def without_markers(chunks: Iterable[bytes], markers: Iterable[str]) -> Iterator[bytes]:
    """The packed text of `chunks`, with each byte of a marker turned into the end of a piece.

    No token crosses the end of a piece, the document goes on, and no other byte moves.
    """
    longest_first = sorted((marker.encode() for marker in markers), key=len, reverse=True)
    if not longest_first:
        yield from chunks
        return
    pattern = re.compile(b"|".join(map(_across_pieces, longest_first)))
    reach = 2 * len(longest_first[0])
    held = b""
    for chunk in chunks:
        text = pattern.sub(lambda found: PIECE_END * len(found[0]), held + chunk)
        # The last bytes may begin a marker that the next chunk ends.
        yield text[:-reach]
        held = text[-reach:]
    yield held


def _across_pieces(marker: bytes) -> bytes:
    """A pattern that also finds `marker` where a long document was divided in the middle of it."""
    return (PIECE_END + b"?").join(re.escape(bytes([byte])) for byte in marker)
