"""CSV and TSV, in the dialects that spreadsheets, databases and Spark write."""

import csv
import re
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import islice

from lengthmax.corpus.batches import BATCH_BYTES, DocumentBatch
from lengthmax.corpus.errors import BadRecord, Fault
from lengthmax.corpus.formats.column import advice, find_name, listed
from lengthmax.corpus.formats.decoding import decode_utf8
from lengthmax.corpus.options import ReadOptions

FIELD_BYTES = 32 << 20
_DELIMITERS = {"csv": ",;\t|", "tsv": "\t,;|"}
_TITLE_LINES = 50
_LONGEST_FIELDS_IN_A_ROW = 4
_SAMPLE_ROWS = 8
_LONGEST_NAME = 60
_ESCAPE = re.compile(r'\\(["\\])')
_EXCELS_DELIMITER = re.compile(rb'"?sep=([^"\x80-\xff])"?')
_TOO_LONG = (
    f"a field is over {FIELD_BYTES >> 20} MiB, or a row over "
    f"{_LONGEST_FIELDS_IN_A_ROW * FIELD_BYTES >> 20} MiB; close its quotes, "
    "or store documents this long as JSON Lines or text"
)


@dataclass(frozen=True)
class Header:
    delimiter: str
    padded: bool
    """Whether a space follows each delimiter."""
    line: int
    width: int
    column: int
    quoting: str = "doubled"
    """Or `backslash`; or `auto`, which is `doubled` but refuses quotes that seem to be text."""


def find_header(head: bytes, format_: str, options: ReadOptions) -> Header | None:
    """The first row that names the text column, under any usual delimiter. None if no rows."""
    if not head.strip():
        return None
    lines = head.decode(errors="replace").encode().splitlines(keepends=True)
    start = (options.header_row or 1) - 1
    delimiters = _DELIMITERS[format_]
    if not options.header_row and (
        declared := _EXCELS_DELIMITER.fullmatch(lines[0].rstrip(b"\r\n"))
    ):
        start, delimiters = 1, declared[1].decode() + delimiters
    header = _header_among(lines, start, options.delimiter or delimiters, options)
    header = replace(header, quoting=options.quoting)
    if options.quoting == "auto" and not options.literal_quotes and b'\\"' in head:
        escaped = replace(header, quoting="backslash")
        if _valid_lines(lines, escaped, options) > _valid_lines(lines, header, options):
            return escaped
    return header


def _header_among(lines: list[bytes], start: int, delimiters: str, options: ReadOptions) -> Header:
    stop = start + (1 if options.header_row else _TITLE_LINES)
    tried = [line.rstrip(b"\r\n") for line in lines[start:stop]]
    for number, line in enumerate(tried, start + 1):
        for delimiter in sorted(delimiters, key=lambda mark: -len(_cells(line, mark))):
            names = _cells(line, delimiter)
            if (column := find_name(names, options.text_column)) is None:
                continue
            above = tried[: number - start - 1]
            if any(_filled(_cells(row, delimiter)) >= _filled(names) for row in above):
                raise Fault(
                    "this may be the header, or data under a header that has no column "
                    f"{options.text_column!r}; pass --header-row {number} or --text-column",
                    number,
                )
            return Header(delimiter, _is_padded(line, delimiter), number, len(names), column)
    raise Fault(_no_column(lines[start:] or lines, delimiters, options), start + 1)


def _no_column(lines: list[bytes], delimiters: str, options: ReadOptions) -> str:
    """Names the columns of what is most likely the header, and the one with the most text."""
    starts = ((at, mark) for at in range(min(len(lines), _TITLE_LINES)) for mark in delimiters)
    at, delimiter = next(
        ((at, mark) for at, mark in starts if _filled(_cells(lines[at], mark)) > 1),
        (0, delimiters[0]),
    )
    names, records = _cells(lines[at], delimiter), []
    rows = csv.reader(map(bytes.decode, lines[at + 1 :]), delimiter=delimiter)
    with suppress(csv.Error):
        records = [dict(zip(names, row, strict=False)) for row in islice(rows, _SAMPLE_ROWS)]
    found = f"no column {options.text_column!r} (found {listed(names) or 'none'})"
    # Without a header the names are data, and choosing one would lose the first row.
    recurs = any(name and name == cell for record in records for name, cell in record.items())
    if recurs or any(map(_is_data, names)):
        return f"{found}; the table needs a header row, and --text-column to name one of its cells"
    return f"{found}; {advice(records, are_rows=True)}"


def _is_data(cell: str) -> bool:
    is_sentence = cell.count(" ") > 1 and cell.endswith((".", "!"))
    return is_sentence or cell.isdigit() or len(cell) > _LONGEST_NAME


def _valid_lines(lines: list[bytes], header: Header, options: ReadOptions) -> int:
    """How far into `lines` the rows are whole and of the header's width."""
    source, valid = _Lines([b"".join(lines)]), 0
    with suppress(Fault):
        for _, row in _rows(source, header, options, from_top=True):
            if len(row) == header.width:
                valid = source.number
    return valid


def read_table(
    blocks: Iterable[bytes], header: Header, options: ReadOptions, *, from_top: bool
) -> Iterator[DocumentBatch]:
    batch, size = DocumentBatch(), 0
    for line, row in _rows(_Lines(blocks), header, options, from_top):
        if not any(map(str.strip, row)):
            continue
        if len(row) == header.width or _only_padding_differs(row, header):
            batch.texts.append(row[header.column].encode())
            size += len(batch.texts[-1]) + 1
        elif options.skip_invalid:
            batch.skipped += 1
        else:
            raise BadRecord(_wrong_width(row, header), line)
        if size >= BATCH_BYTES:
            yield batch
            batch, size = DocumentBatch(), 0
    yield batch


def row_starts(
    blocks: Iterable[bytes], header: Header, options: ReadOptions, spacing: int
) -> Iterator[int]:
    """Offsets of rows about `spacing` apart. Quotes can hide line ends, so this reads it all."""
    lines, last = _Lines(blocks), 0
    with suppress(Fault):  # Reading that part will report it.
        for _ in _rows(lines, header, options, from_top=True):
            if lines.offset - last >= spacing:
                last = lines.offset
                yield last


class _Lines:
    """Decoded lines with their ends, keeping count of where they stand."""

    def __init__(self, blocks: Iterable[bytes]) -> None:
        self._blocks = blocks
        self.number = 0
        self.offset = 0
        self.last = b""

    def __iter__(self) -> Iterator[str]:
        pending: list[bytes] = []
        for block in filter(None, self._blocks):
            pending.append(block)
            if b"\n" in block or b"\r" in block:
                *lines, rest = b"".join(pending).splitlines(keepends=True)
                pending = [rest]
                yield from map(self._decoded, lines)
            if sum(map(len, pending)) > _LONGEST_FIELDS_IN_A_ROW * FIELD_BYTES:
                raise Fault(_TOO_LONG, self.number + 1)
        yield from map(self._decoded, b"".join(pending).splitlines(keepends=True))

    def _decoded(self, line: bytes) -> str:
        self.number += 1
        self.last = line
        self.offset += len(line)
        return decode_utf8(line, self.number)


def _rows(
    lines: _Lines, header: Header, options: ReadOptions, from_top: bool
) -> Iterator[tuple[int, list[str]]]:
    csv.field_size_limit(max(csv.field_size_limit(), FIELD_BYTES))
    above = header.line if from_top else 0
    source: Iterator[str] = islice(lines, above, None)
    if header.quoting == "backslash":
        source = _with_quotes_doubled(source, header.delimiter)
    rows = csv.reader(
        source,
        delimiter=header.delimiter,
        skipinitialspace=header.padded,
        quoting=csv.QUOTE_NONE if options.literal_quotes else csv.QUOTE_MINIMAL,
        strict=True,
    )
    line = above + 1
    try:
        for row in rows:
            is_suspect = lines.number > line and header.quoting == "auto"
            if is_suspect and _joins_rows(row, header.delimiter, header.column):
                raise Fault(
                    f"a quote joins {lines.number - line + 1:,} lines that each look like a row; "
                    "pass --literal-quotes if they are rows, or --quoting doubled if they are one",
                    line,
                )
            yield line, row
            line = lines.number + 1
    except csv.Error as error:
        if "field limit" in str(error):
            raise Fault(_TOO_LONG, line) from None
        hint = "pass --literal-quotes if fields are never quoted"
        if header.quoting == "backslash":
            hint = "it was read as --quoting backslash"
        elif b'\\"' in lines.last:
            hint = "pass --quoting backslash if a backslash escapes quotes, as in Spark's output"
        raise Fault(f"broken quoting ({error}); {hint}", line) from None


def _only_padding_differs(row: list[str], header: Header) -> bool:
    """With one column the delimiter is only a guess, and may as well be the end of the text."""
    return len(row) > header.width > 1 and not any(row[header.width :])


def _wrong_width(row: list[str], header: Header) -> str:
    if header.width > 1:
        return f"the header has {header.width} fields, this row {len(row)}"
    return (
        f"the header has one field, this row {len(row)}; if {header.delimiter!r} is part of the "
        "text, name another character with --delimiter"
    )


def _is_padded(line: bytes, delimiter: str) -> bool:
    later = _cells(line, delimiter, padded=False)[1:]
    return bool(later) and all(cell.startswith(" ") for cell in later)


def _cells(line: bytes, delimiter: str, *, padded: bool = True) -> list[str]:
    try:
        return next(csv.reader([line.decode()], delimiter=delimiter, skipinitialspace=padded), [])
    except csv.Error:
        return []


def _filled(cells: list[str]) -> int:
    return sum(1 for cell in cells if cell.strip())


def _with_quotes_doubled(lines: Iterable[str], delimiter: str) -> Iterator[str]:
    """Spark's lines, as standard CSV. A backslash is an escape only within quotes."""
    quoted_field = re.compile(
        rf'(?:^|(?<={re.escape(delimiter)}))( ?")([^"\\]*(?:\\.[^"\\]*)*)("?)', re.DOTALL
    )
    is_open = False

    def standard(field: re.Match[str]) -> str:
        nonlocal is_open
        is_open = not field[3]
        text = _ESCAPE.sub(lambda escape: '""' if escape[1] == '"' else "\\", field[2])
        return field[1] + text + field[3]

    for line in lines:
        opener = '"' if is_open else ""
        yield quoted_field.sub(standard, opener + line).removeprefix(opener)


def _joins_rows(row: Sequence[str], delimiter: str, column: int) -> bool:
    """Whether a quote that was only text has joined lines that are each a whole row."""
    if len(row) < 2 or any('"' in cell for cell in row):
        return False
    lines = [line.split(delimiter) for line in re.split(r"\r?\n", delimiter.join(row))]
    if any(len(cells) != len(row) for cells in lines):
        return False
    shapes = {tuple(map(_shape, cells[:column] + cells[column + 1 :])) for cells in lines}
    # Prose has a comma on every line often enough, so only ids and labels are evidence.
    return len(lines) > 1 and len(shapes) == 1 and bool(set(*shapes) & {"number", "word"})


def _shape(cell: str) -> str:
    if re.fullmatch(r"-?[\d.]+", cell):
        return "number"
    return "word" if re.fullmatch(r"\S+", cell) else "other"
