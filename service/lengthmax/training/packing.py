"""Packed text: pieces of documents, each closed by a byte that UTF-8 never uses."""

PIECE_END = b"\xfe"
"""Closes a piece whose document goes on."""
DOCUMENT_END = b"\xff"


def rejoined(packed: bytes) -> bytes:
    """The text as an encoder would meet it: divided only between documents and at markers."""
    return packed.replace(2 * PIECE_END, DOCUMENT_END).replace(PIECE_END, b"")
