"""Telling a file's format."""

import re
from pathlib import PurePath

from lengthmax.corpus.errors import Fault
from lengthmax.corpus.options import ReadOptions

_COMPRESSION_SUFFIXES = {".gz", ".gzip", ".zst", ".zstd", ".xz", ".bz2"}
_BY_SUFFIX = {
    ".jsonl": "jsonl",
    ".ndjson": "jsonl",
    ".json": "jsonl",
    ".csv": "csv",
    ".tsv": "tsv",
    ".tab": "tsv",
    ".parquet": "parquet",
    ".pq": "parquet",
}
_JSON_OBJECT = re.compile(rb'\s*\{[ \t]*"[^\r\n]*?"[ \t]*:')


def is_named_compressed(name: str) -> bool:
    return PurePath(name.lower()).suffix in _COMPRESSION_SUFFIXES


def named_format(name: str, options: ReadOptions) -> str | None:
    """The format that the options or the file's name state, if either does."""
    if options.format != "auto":
        return options.format
    path = PurePath(name.lower())
    if is_named_compressed(name):
        path = path.with_suffix("")
    return _BY_SUFFIX.get(path.suffix)


def detect_format(name: str, head: bytes, options: ReadOptions) -> str:
    """A file of no stated format is plain text, unless it begins like something else."""
    if stated := named_format(name, options):
        return stated
    if _JSON_OBJECT.match(head):
        if ".txt" in PurePath(name.lower()).suffixes:
            raise Fault("is named as text but looks like JSON; pass --format jsonl or text", 1)
        return "jsonl"
    first_line = re.split(rb"[\r\n]", head[:4096], maxsplit=1)[0].lower()
    cells = [cell.strip(b'"') for cell in re.split(rb"[,;\t]", first_line)]
    if len(cells) > 1 and options.text_column.lower().encode(errors="replace") in cells:
        raise Fault("begins like the header of a table; pass --format csv or text", 1)
    return "text"
