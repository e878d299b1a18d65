"""Files of bearer tokens, which the server and the commands that call it read alike."""

from pathlib import Path

from lengthmax._common.text_files import as_text


def read_tokens(path: Path) -> list[str]:
    """One token a line, with `#` for comments. UTF-8, or UTF-16 as PowerShell saves it."""
    lines = (line.strip() for line in as_text(path.read_bytes()).splitlines())
    return [line for line in lines if line and not line.startswith("#")]
