"""Fuzzes the corpus readers with atheris. An input is three bytes of settings, and then data.

The readers' buffers are shrunk, so that a small input crosses their edges many times.
"""

import bz2
import csv
import gzip
import io
import json
import lzma
import re
import sys
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import atheris

with atheris.instrument_imports(include=["lengthmax"]):
    from lengthmax.corpus import Corpus, CorpusError, DocumentBatch, ReadOptions
    from lengthmax.corpus.errors import Fault
    from lengthmax.corpus.formats import decoding, json_stream
    from lengthmax.corpus.formats.column import TextColumn, utf8
    from lengthmax.corpus.formats.json_values import read_json
    from lengthmax.corpus.formats.jsonl import read_jsonl, read_long_line
    from lengthmax.corpus.formats.table import Header, find_header, read_table
    from lengthmax.corpus.formats.wet import read_wet

WINDOW_CHARS = json_stream.WINDOW_CHARS = 32
COLUMNS = ["text", "a.text", "a[].text", "[]"]
SUFFIXES = ["", ".txt", ".json", ".csv", ".tsv", ".wet", ".csv.gz", ".pt"]
OPTIONS = [
    *(ReadOptions(text_column=column) for column in COLUMNS),
    *(ReadOptions(encoding=codec) for codec in ["cp1252", "shift_jis", "utf-16", "utf-32-be"]),
    ReadOptions(format="json", skip_invalid=True),
    ReadOptions(format="csv", skip_invalid=True),
    ReadOptions(documents="line"),
    ReadOptions(separator="\n\n"),
    ReadOptions(header_row=2),
    ReadOptions(delimiter="^"),
    ReadOptions(literal_quotes=True),
    ReadOptions(quoting="backslash"),
]


@dataclass
class Case:
    choice: int
    block_bytes: int
    data: bytes
    folder: Path

    def blocks(self, data: bytes) -> list[bytes]:
        return [data[at : at + self.block_bytes] for at in range(0, len(data), self.block_bytes)]

    @property
    def texts(self) -> list[str]:
        return self.data.decode(errors="replace").split("\0")


class Unsettled(Exception):
    """JSON on which the readers may differ, such as a key twice, or one longer than a window."""


def documents(batches: Iterable[DocumentBatch]) -> list[bytes] | None:
    """None if the reader finds fault."""
    whole, rest = [], b""
    try:
        for batch in batches:
            if batch.texts:
                whole += [rest + batch.texts[0], *batch.texts[1:]]
                rest = whole.pop() if batch.unfinished else b""
    except Fault:
        return None
    return whole


def json_values(data: bytes) -> list[Any]:
    def checked(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        if len({key.strip().casefold() for key, _ in pairs}) < len(pairs):
            raise Unsettled
        return dict(pairs)

    text, values = data.decode(), []
    long_token = (
        rf'[\d.eE+-]{{{WINDOW_CHARS - 1}}}|"(?:[^"\\]|\\.){{{WINDOW_CHARS // 2 - 1},}}"\s*:'
    )
    if "\ufeff" in text or re.search(long_token, text) or text.count("[") + text.count("{") > 90:
        raise Unsettled
    while text := text.lstrip(" \t\r\n"):
        value, end = json.JSONDecoder(object_pairs_hook=checked).raw_decode(text)
        values.append(value)
        text = text[end:]
    # Half a surrogate pair outside the text column is refused only in a long record.
    try:
        json.dumps(values, ensure_ascii=False).encode()
    except UnicodeEncodeError:
        raise Unsettled from None
    return values


def any_file_is_read_or_refused_clearly(case: Case) -> None:
    decoding.BLOCK_BYTES = 16 + case.block_bytes
    path = case.folder / f"file{SUFFIXES[case.choice % len(SUFFIXES)]}"
    path.write_bytes(case.data)
    with suppress(CorpusError):
        options = OPTIONS[case.choice // len(SUFFIXES) % len(OPTIONS)]
        for document in Corpus(path, options).documents():
            document.decode()


def json_is_read_as_by_the_json_module(case: Case) -> None:
    column = TextColumn(COLUMNS[case.choice % len(COLUMNS)])
    read = documents(read_json(case.blocks(case.data), column, skip_invalid=False))
    try:
        values = json_values(case.data)
    except ValueError:
        assert read is None
        return
    if len(values) == 1:
        expected = []
        with suppress(Fault):
            for record in values[0] if isinstance(values[0], list) else values:
                texts = [utf8(record)] if isinstance(record, str) else column.texts(record)
                if not texts:
                    return
                expected += texts
            assert read == expected


def a_long_line_is_read_as_by_the_json_module(case: Case) -> None:
    line, column = re.sub(rb"[\r\n]", b" ", case.data), TextColumn("text")
    read = documents(read_long_line(case.blocks(line), column))
    try:
        [record] = json_values(line)
        expected = column.texts(record) if isinstance(record, dict) else None
    except (ValueError, Fault):
        expected = None if line.strip(b" \t") else []
    assert read == expected


def json_lines_are_read_as_by_the_json_module(case: Case) -> None:
    column = TextColumn("text")
    read = documents(read_jsonl(case.blocks(case.data), column, skip_invalid=False))
    expected = []
    try:
        for line in filter(None, (line.decode().strip() for line in case.data.splitlines())):
            [record] = json_values(line.encode())
            if not isinstance(record, dict):
                raise ValueError
            expected += column.texts(record)
    except (ValueError, Fault):
        # A lone carriage return ends a line, but the engine also takes one as space in a record.
        assert read is None or re.search(rb"\r(?!\n)", case.data)
    else:
        assert read == expected


def a_table_is_the_same_in_any_blocks(case: Case) -> None:
    options = OPTIONS[case.choice % len(OPTIONS)]
    with suppress(Fault):
        if header := find_header(case.data, "csv", options):
            whole, divided = (
                documents(read_table(blocks, header, options, from_top=True))
                for blocks in ([case.data], case.blocks(case.data))
            )
            assert whole == divided


def a_written_table_is_read_back(case: Case) -> None:
    header = Header(",;\t|"[case.choice % 4], padded=False, line=1, width=2, column=1)
    rows = [("id", "text"), *enumerate(case.texts)]
    table = io.StringIO(newline="")
    if case.choice & 4:
        header = replace(header, quoting="backslash")
        for key, text in rows:
            escaped = re.sub(r'["\\]', r"\\\g<0>", text)
            table.write(f'{key}{header.delimiter}"{escaped}"\n')
    else:
        csv.writer(table, delimiter=header.delimiter).writerows(rows)
    blocks = case.blocks(table.getvalue().encode())
    read = documents(read_table(blocks, header, ReadOptions(), from_top=True))
    assert read == [text.encode() for text in case.texts]


def a_written_crawl_is_read_back(case: Case) -> None:
    decoding.BLOCK_BYTES = case.block_bytes
    assert documents(read_wet([case.data])) == documents(read_wet(case.blocks(case.data)))
    texts = [text.encode() for text in case.texts]
    record = b"WARC/1.0\r\nWARC-Type: conversion\r\nContent-Length: %d\r\n\r\n%s\r\n\r\n"
    crawl = b"".join(record % (len(text), text) for text in texts)
    assert documents(read_wet(case.blocks(crawl))) == texts


def stored_text_is_read_back(case: Case) -> None:
    decoding.BLOCK_BYTES = 4 + case.block_bytes
    text = "a" + case.data.decode(errors="replace")
    codec = ["utf-8", "utf-16-le", "utf-16-be", "utf-32-le", "utf-32-be"][case.choice % 5]
    compress = [
        bytes,
        gzip.compress,
        decoding.zstd.compress,
        lambda plain: bz2.compress(plain, 1),
        lambda plain: lzma.compress(plain, preset=0),
    ][case.choice // 5 % 5]
    stored = decoding.Stored(io.BytesIO(compress(f"\ufeff{text}".encode(codec))))
    assert (
        b"".join(decoding.checked_utf8(decoding.Content(stored, "utf-8").blocks)) == text.encode()
    )


CHECKS = [
    any_file_is_read_or_refused_clearly,
    json_is_read_as_by_the_json_module,
    a_long_line_is_read_as_by_the_json_module,
    a_table_is_the_same_in_any_blocks,
    a_written_table_is_read_back,
    a_written_crawl_is_read_back,
    stored_text_is_read_back,
    json_lines_are_read_as_by_the_json_module,
]


def main() -> None:
    with TemporaryDirectory() as folder:

        def run(data: bytes) -> None:
            if len(data) >= 3:
                with suppress(Unsettled):
                    case = Case(data[1], 1 + data[2], data[3:], Path(folder))
                    CHECKS[data[0] % len(CHECKS)](case)

        atheris.Setup(sys.argv, run)
        atheris.Fuzz()


if __name__ == "__main__":
    main()
