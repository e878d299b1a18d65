"""Telling a text file's format from the options, its name and its first bytes."""

import csv
import json
import re
from contextlib import suppress
from functools import lru_cache
from itertools import islice
from pathlib import PurePath

from lengthmax.corpus.errors import Fault
from lengthmax.corpus.formats.json_stream import DECODER
from lengthmax.corpus.options import FORMAT_SUFFIXES, ReadOptions

VERBATIM_SUFFIX = ".verbatim"
"""Marks an uploaded file as plain text, whatever it looks like."""
_COMPRESSION_SUFFIXES = {".gz", ".gzip", ".zst", ".zstd", ".xz", ".bz2"}
_BY_SUFFIX = {suffix: name for name, suffixes in FORMAT_SUFFIXES.items() for suffix in suffixes}
_PROSE_SUFFIXES = {".md", ".rst", ".log"}
_URL_QUERY = re.compile(r"(?<=\w)\?[\w.-]+=.*")

_STRING = rb'"[^"\\\r\n]*(?:\\.[^"\\\r\n]*)*"'
_JSON_OBJECT = re.compile(rb'\s*\{[ \t]*"[^\r\n]*?"[ \t]*:')
_INDENTED_OBJECT = re.compile(rb"\s*\{(?:[ \t]*\r?\n|[^\r\n]*[,\[{][ \t]*\r?\n[ \t])")
_ARRAY_OF_OBJECTS = re.compile(rb"\s*\[\s*\{\s*%s\s*:" % _STRING)
_ARRAY_OF_STRINGS = re.compile(rb'\s*\[\s*%s\s*(?:,\s*"|\]\s*\Z)' % _STRING)
_ARRAY = re.compile(rb'\s*\[(?=\s*(?:["{\[\]]|null|\Z))(?![^\r\n]*\][ \t]*\r?\n\s*\{)')
_WARC = re.compile(rb"WARC/\d\.\d+\r?\n")
_COLUMN_NAME = re.compile(r"[^\W\d][\w.-]{0,30}(?: [\w.-]{1,20})?(?<!\.)")
# A quick test that rules out most prose before the CSV parser is tried.
_TABLE_START = re.compile(rb"[^\r\n,;\t|]{0,200}[,;\t|][^ \r\n]")
_LONGEST_ESCAPE = len(r"\ud83d\ude42")
_SNIFFED_BYTES = 1 << 16
_TABLE_ROWS = 6


@lru_cache(maxsize=16)  # Called several times in a row for each of many files.
def suffix_of(name: str) -> str:
    """The suffix that tells the format: not that of compression, nor the query that wget leaves."""
    path = PurePath(name.lower())
    if path.name and not path.name.endswith(VERBATIM_SUFFIX):
        path = path.with_name(_URL_QUERY.sub("", path.name))
    return PurePath(path.stem).suffix if path.suffix in _COMPRESSION_SUFFIXES else path.suffix


def format_by_name(name: str) -> str | None:
    return _BY_SUFFIX.get(suffix_of(name))


def is_named_compressed(name: str) -> bool:
    return PurePath(name.lower()).suffix in _COMPRESSION_SUFFIXES


def named_format(name: str, options: ReadOptions) -> str | None:
    """The format that the options or the file's name state, if either does."""
    if options.format != "auto":
        return options.format
    return "text" if name.endswith(VERBATIM_SUFFIX) else format_by_name(name)


def detect_format(name: str, head: bytes, options: ReadOptions) -> str:
    """A file of no stated format is plain text, unless it begins like something else."""
    stated = named_format(name, options)
    start = head[:_SNIFFED_BYTES]
    if stated == "jsonl" and (_ARRAY.match(start) or _INDENTED_OBJECT.match(start)):
        return "json"
    if stated:
        return stated
    if _WARC.match(start):
        return "wet"
    # A user who gives --separator or --documents line means plain text, so do not guess JSON.
    is_divided = options.separator or options.documents == "line"
    if not is_divided and _is_json_records(name, start, options):
        return "json"
    if _JSON_OBJECT.match(head):
        if ".txt" in PurePath(name.lower()).suffixes:
            raise Fault("is named as text but looks like JSON; pass --format jsonl or text", 1)
        return "jsonl"
    if _names_the_column(head, rb"[,;\t]", options):
        raise Fault("begins like the header of a table; pass --format csv or text", 1)
    if not is_divided and _is_table(name, start, options):
        raise Fault("begins like a table; pass --format csv or text", 1)
    return "text"


def is_array_of_objects(head: bytes) -> bool:
    return _ARRAY_OF_OBJECTS.match(head) is not None


def _is_json_records(name: str, head: bytes, options: ReadOptions) -> bool:
    if is_array_of_objects(head):
        return _after_first_value(head)[:1] in ("", "[", "{")
    suffix = suffix_of(name)
    wants_records = options.text_column != ReadOptions.text_column
    if _ARRAY_OF_STRINGS.match(head):
        return wants_records or (suffix in ("", ".txt") and not _after_first_value(head))
    if not re.match(rb"\s*\{\s*%s\s*:" % _STRING, head) or not _INDENTED_OBJECT.match(head):
        return False
    return wants_records or (not suffix and re.search(rb'"text"\s*:', head) is not None)


def _after_first_value(head: bytes) -> str:
    """What follows the JSON that `head` begins with. Nothing, if that may go on beyond it."""
    text = head.decode(errors="replace").strip()
    try:
        return text[DECODER.raw_decode(text)[1] :].lstrip()
    except json.JSONDecodeError as error:
        if error.msg.startswith("Unterminated") or len(text) - error.pos < _LONGEST_ESCAPE:
            return ""
        raise Fault(
            f"not valid JSON ({error.msg.removesuffix(' at')}); if it is prose, pass --format text",
            error.lineno,
        ) from None
    except RecursionError:
        return ""


def _names_the_column(head: bytes, delimiters: bytes, options: ReadOptions) -> bool:
    first_line = re.split(rb"[\r\n]", head[:4096], maxsplit=1)[0].lower()
    column = options.text_column.lower().encode(errors="replace")
    cells = re.split(delimiters, first_line) if column in first_line else []
    return len(cells) > 1 and column in [cell.strip(b'"') for cell in cells]


def _is_table(name: str, head: bytes, options: ReadOptions) -> bool:
    """Whether a row of distinct names stands above rows of the same width that are not names."""
    if not head.startswith(b"|") and _names_the_column(head, rb"\|", options):
        return True
    if suffix_of(name) in _PROSE_SUFFIXES:
        return False
    if not _TABLE_START.match(head):
        return False
    lines = head.decode(errors="replace").splitlines(keepends=True)
    for delimiter in ",;\t|":
        with suppress(csv.Error, ValueError):
            names, *rows = islice(filter(None, csv.reader(lines, delimiter=delimiter)), _TABLE_ROWS)
            # pandas writes its index as a first column with no name.
            named = names if names[:1] != [""] or delimiter != "," else names[1:]
            columns = zip(*rows, strict=False)
            if (
                len(set(named)) == len(named) > 1
                and all(map(_COLUMN_NAME.fullmatch, named))
                and len(rows) > 1
                and all(len(row) == len(names) for row in rows)
                and not all(any(map(_COLUMN_NAME.fullmatch, cells)) for cells in columns)
            ):
                return True
    return False
