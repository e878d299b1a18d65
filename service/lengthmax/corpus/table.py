"""CSV and TSV, as spreadsheets and databases really write them."""

import csv
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from itertools import islice

from lengthmax.corpus.batches import BATCH_BYTES, Batch
from lengthmax.corpus.decoding import decode_utf8
from lengthmax.corpus.errors import BadRecord, Fault
from lengthmax.corpus.options import ReadOptions

FIELD_BYTES = 32 << 20
_DELIMITERS = {"csv": ",;\t|", "tsv": "\t,;|"}
_TITLE_LINES = 50
_TOO_LONG = (
    f"a field is over {FIELD_BYTES >> 20} MiB; close its quotes, "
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


def find_header(head: bytes, format_: str, options: ReadOptions) -> Header | None:
    """The first row that names the text column, under any usual delimiter. None if no rows."""
    lines = head.decode(errors="replace").encode().splitlines()
    start = (options.header_row or 1) - 1
    tried = lines[start : start + (1 if options.header_row else _TITLE_LINES)]
    delimiters = options.delimiter or _DELIMITERS[format_]
    for number, line in enumerate(tried, start + 1):
        for delimiter in sorted(delimiters, key=lambda mark: -len(_cells(line, mark))):
            names = _cells(line, delimiter)
            if (column := options.find_column(names)) is None:
                continue
            above = tried[: number - start - 1]
            if any(_filled(_cells(row, delimiter)) >= _filled(names) for row in above):
                raise Fault(
                    "this may be the header, or data under a header that has no column "
                    f"{options.text_column!r}; pass --header-row {number} or --text-column",
                    number,
                )
            return Header(delimiter, _is_padded(line, delimiter), number, len(names), column)
    if not head.strip():
        return None
    rows = (_cells(line, delimiter) for line in tried for delimiter in delimiters)
    first = next((row for row in rows if _filled(row) > 1), _cells(lines[0], delimiters[0]))
    raise Fault(options.no_column_among(first), start + 1)


def read_table(
    blocks: Iterable[bytes], header: Header, options: ReadOptions, *, from_top: bool
) -> Iterator[Batch]:
    batch, size = Batch(), 0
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
            batch, size = Batch(), 0
    yield batch


def row_starts(
    blocks: Iterable[bytes], header: Header, options: ReadOptions, spacing: int
) -> Iterator[int]:
    """Offsets of rows about `spacing` apart. Quotes can hide line ends, so this reads it all."""
    lines, last = _Lines(blocks), 0
    with suppress(Fault):  # whoever reads that part will report it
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

    def __iter__(self) -> Iterator[str]:
        rest = b""
        for block in filter(None, self._blocks):
            *lines, rest = (rest + block).splitlines(keepends=True)
            yield from map(self._decoded, lines)
            if len(rest) > FIELD_BYTES:
                raise Fault(_TOO_LONG, self.number + 1)
        yield self._decoded(rest)

    def _decoded(self, line: bytes) -> str:
        self.number += 1
        self.offset += len(line)
        return decode_utf8(line, self.number)


def _rows(
    lines: _Lines, header: Header, options: ReadOptions, from_top: bool
) -> Iterator[tuple[int, list[str]]]:
    csv.field_size_limit(max(csv.field_size_limit(), FIELD_BYTES))
    above = header.line if from_top else 0
    rows = csv.reader(
        islice(lines, above, None),
        delimiter=header.delimiter,
        skipinitialspace=header.padded,
        quoting=csv.QUOTE_NONE if options.literal_quotes else csv.QUOTE_MINIMAL,
        strict=True,
    )
    line = above + 1
    try:
        for row in rows:
            yield line, row
            line = lines.number + 1
    except csv.Error as error:
        if "field limit" in str(error):
            raise Fault(_TOO_LONG, line) from None
        raise Fault(
            f"broken quoting ({error}); pass --literal-quotes if fields are never quoted", line
        ) from None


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
