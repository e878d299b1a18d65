"""Files of bearer tokens, which the server and the commands that call it read alike."""

import json
from pathlib import Path


def read_tokens(path: Path) -> list[str]:
    """One token a line, with `#` for comments. UTF-8, or UTF-16 as PowerShell saves it."""
    data = path.read_bytes()
    # `json.detect_encoding` reads a byte-order mark. Without one, it recognises UTF-16 by the zero
    # bytes of ASCII characters.
    text = data.decode(json.detect_encoding(data), errors="replace")
    lines = (line.strip() for line in text.splitlines())
    return [line for line in lines if line and not line.startswith("#")]
