"""How to read files."""

import codecs
from dataclasses import dataclass, fields
from typing import Any

from lengthmax.corpus.errors import CorpusError

FORMAT_SUFFIXES = {
    "text": (),
    "jsonl": (".jsonl", ".ndjson", ".json"),
    "json": (),
    "csv": (".csv", ".psv"),
    "tsv": (".tsv", ".tab"),
    "parquet": (".parquet", ".pq"),
    "arrow": (".arrow", ".feather"),
    "wet": (),
}
"""Each format, with the suffixes that imply it. The others are told by their first bytes."""
FORMATS = ("auto", *FORMAT_SUFFIXES)
DOCUMENT_UNITS = ("file", "line")
QUOTINGS = ("auto", "doubled", "backslash")


@dataclass(frozen=True, kw_only=True)
class ReadOptions:
    """How a `Corpus` reads its files.

    Each field is the command-line flag of the same name, and applies only to the files it fits.
    A bad value, or two that exclude each other, is a `CorpusError`.

    >>> ReadOptions(documents="line", exclude=("*.md",)).changed()
    {'documents': 'line', 'exclude': ('*.md',)}
    """

    format: str = "auto"
    """One of `FORMATS`. `auto` goes by each file's suffix and first bytes."""
    text_column: str = "text"
    """The key or column with the documents, in any letter case, or a path: `messages[].content`."""
    documents: str = "file"
    """In plain text, whether a document is a `file` or a `line`."""
    separator: str | None = None
    """In plain text, a string that stands between documents, such as `<|endoftext|>`."""
    encoding: str | None = None
    """The encoding of files without a byte-order mark. UTF-8 if not given."""
    delimiter: str | None = None
    """The character between the fields of a table. Found from the header if not given."""
    header_row: int | None = None
    """The line of a table that names its columns, from 1. Found if not given."""
    literal_quotes: bool = False
    """Whether quotation marks in a table are ordinary characters."""
    skip_invalid: bool = False
    """Whether to count and leave out broken records instead of stopping at the first."""
    exclude: tuple[str, ...] = ()
    """Globs for the files and folders to pass over. A file named outright is still read."""
    quoting: str = "auto"
    """How a quoted field of a table holds a quote: `doubled`, or after a `backslash`."""

    def __post_init__(self) -> None:
        given: Any = self.exclude
        object.__setattr__(self, "exclude", (given,) if isinstance(given, str) else tuple(given))
        if not all(isinstance(glob, str) and glob.strip("/") for glob in self.exclude):
            raise CorpusError("--exclude takes a glob, such as '*.md' or 'tests/'")
        if self.quoting not in QUOTINGS:
            raise CorpusError(f"--quoting is one of {', '.join(QUOTINGS)}, not {self.quoting!r}")
        if self.literal_quotes and self.quoting != "auto":
            raise CorpusError("--quoting and --literal-quotes exclude each other")
        if self.format not in FORMATS:
            raise CorpusError(f"--format is one of {', '.join(FORMATS)}, not {self.format!r}")
        if self.documents not in DOCUMENT_UNITS:
            raise CorpusError(f"--documents is file or line, not {self.documents!r}")
        if self.separator == "":
            raise CorpusError("--separator cannot be empty")
        if self.separator and self.documents == "line":
            raise CorpusError("--separator and --documents line exclude each other")
        if self.delimiter is not None and (len(self.delimiter) != 1 or self.delimiter in '"\r\n'):
            raise CorpusError(f"--delimiter is one character, such as ';', not {self.delimiter!r}")
        if self.header_row is not None and self.header_row < 1:
            raise CorpusError("--header-row counts from 1")
        try:
            "a".encode(self.codec)
        except (LookupError, ValueError):
            raise CorpusError(f"--encoding {self.encoding!r} is not a known encoding") from None

    def changed(self) -> dict[str, Any]:
        """The fields that are not at their defaults."""
        values = ((field, getattr(self, field.name)) for field in fields(self))
        return {field.name: value for field, value in values if value != field.default}

    @property
    def codec(self) -> str:
        """The standard name of the encoding."""
        return codecs.lookup(self.encoding or "utf-8").name.removesuffix("-sig")
