"""Reading a small text file in whichever Unicode encoding it was saved."""

import json


def as_text(data: bytes) -> str:
    """UTF-8, or UTF-16 as PowerShell saves it. Invalid bytes become U+FFFD."""
    # `json.detect_encoding` reads a byte-order mark. Without one, it recognises UTF-16 by the zero
    # bytes of ASCII characters.
    return data.decode(json.detect_encoding(data), errors="replace")
