"""Reading users' text files. A byte order mark decides the encoding, and nothing is guessed."""

import codecs
from pathlib import Path

from lengthmax.errors import InputError, printable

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


def as_text(data: bytes, name: object, error_type: type[InputError] = InputError) -> str:
    """The text of the file `name`. The error quotes none of it, since it may be a secret."""
    data, encoding = strip_mark(data)
    try:
        return data.decode(encoding)
    except UnicodeDecodeError as error:
        line = data[: error.start].decode(encoding).count("\n") + 1
    raise error_type(
        f"{printable(str(name))} is not {encoding.upper()} at line {line}: "
        "it is damaged, or has to be saved as UTF-8"
    )


def contains(data: bytes, text: str) -> bool:
    """Whether a file's bytes spell `text`. They may be cut short, or not be text at all."""
    data, encoding = strip_mark(data)
    return text.encode(encoding) in data


def read_auth_tokens(path: Path) -> list[str]:
    """One bearer token a line, with `#` for comments."""
    lines = (line.strip() for line in as_text(path.read_bytes(), path).splitlines())
    return [line for line in lines if line and not line.startswith("#")]
