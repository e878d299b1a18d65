"""Packed text: pieces of documents, each closed by a byte that UTF-8 never uses."""

from collections.abc import Sequence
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
