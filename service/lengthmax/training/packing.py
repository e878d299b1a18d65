"""Packed text: pieces of documents, each closed by a byte that UTF-8 never uses."""

import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

from lengthmax._engine import PhraseBase, pack_documents
from lengthmax.tokenizer import Tokenizer
from lengthmax.training.settings import TrainSettings

PIECE_END = b"\xfe"
"""Closes a piece whose document goes on."""
DOCUMENT_END = b"\xff"


@dataclass(frozen=True)
class Packer:
    markers: Sequence[str] = ()
    """The spellings of special tokens, which are to be cut out of the packed text."""

    def pack(self, texts: list[bytes], unfinished: bool) -> bytes:
        """`unfinished` says that the last document goes on."""
        return pack_documents(texts, unfinished)


@dataclass(frozen=True, kw_only=True)
class MarkingPacker(Packer):
    """Adds where a model's tokenizer ends each word, and how many tokens it spends on it.

    `engine/core/src/train/marked.rs` describes the form.
    """

    base: Tokenizer
    settings: TrainSettings

    def pack(self, texts: list[bytes], unfinished: bool) -> bytes:
        return PhraseBase(self.base._engine).pack_documents(self.settings, texts, unfinished)


def rejoined(packed: bytes) -> bytes:
    """The text as an encoder would meet it: divided only between documents and at markers."""
    return packed.replace(2 * PIECE_END, DOCUMENT_END).replace(PIECE_END, b"")


def without_markers(chunks: Iterable[bytes], markers: Iterable[str]) -> Iterator[bytes]:
    """The packed text of `chunks`, with each byte of a marker turned into the end of a piece.

    So nothing is learned from the spelling of a special token: no token crosses the end of a piece.
    The document goes on, and no other byte moves.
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
