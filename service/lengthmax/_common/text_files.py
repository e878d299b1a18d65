"""From bytes to text: a byte order mark decides the encoding, and nothing else is guessed."""

import codecs
import json

# UTF-32 comes first because its little-endian mark begins with that of UTF-16.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32-le",
    codecs.BOM_UTF32_BE: "utf-32-be",
    codecs.BOM_UTF16_LE: "utf-16-le",
    codecs.BOM_UTF16_BE: "utf-16-be",
    codecs.BOM_UTF8: "utf-8",
}


def strip_mark(data: bytes, encoding: str = "utf-8") -> tuple[bytes, str]:
    """`data` less its byte order mark, and the mark's encoding, or `encoding` if it has none."""
    mark = next(filter(data.startswith, _MARKS), b"")
    return data[len(mark) :], _MARKS.get(mark, encoding)


def as_text(data: bytes) -> str:
    """UTF-8, or UTF-16 as PowerShell saves it. Invalid bytes become U+FFFD."""
    # `json.detect_encoding` reads a byte-order mark. Without one, it recognises UTF-16 by the zero
    # bytes of ASCII characters.
    return data.decode(json.detect_encoding(data), errors="replace")
