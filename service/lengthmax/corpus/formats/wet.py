"""Common Crawl's WET files: WARC records, of which each `conversion` is the text of a page."""

from collections.abc import Iterable, Iterator
from typing import IO

from lengthmax.corpus.batches import DocumentBatch
from lengthmax.corpus.errors import Fault, NotText
from lengthmax.corpus.formats import decoding
from lengthmax.corpus.formats.decoding import as_stream, checked_utf8

_LONGEST_LINE = 1 << 16
_ABOUT_THE_CRAWL = b"warcinfo"


def read_wet(blocks: Iterable[bytes]) -> Iterator[DocumentBatch]:
    stream, number = as_stream(blocks), 0
    while line := stream.readline(_LONGEST_LINE):
        if not line.strip():
            continue
        number += 1
        kind, length = _headers(stream) if line.startswith(b"WARC/") else (b"", b"")
        if not (kind and length.isdigit() and len(length) < 20):
            raise Fault(f"WARC record {number} has no valid header")
        if kind not in (b"conversion", _ABOUT_THE_CRAWL):
            raise NotText(
                f"this is a WARC archive with {kind[:30].decode(errors='replace')!r} records: "
                "only WET files, which hold the extracted text, are read"
            )
        try:
            for piece in checked_utf8(_body(stream, int(length))):
                if kind != _ABOUT_THE_CRAWL:
                    yield DocumentBatch([piece], unfinished=True)
        except Fault as fault:
            problem = "not valid UTF-8" if fault.line else fault.problem
            raise Fault(f"WARC record {number}: {problem}") from None
        if kind != _ABOUT_THE_CRAWL:
            yield DocumentBatch([b""])


def _headers(stream: IO[bytes]) -> tuple[bytes, bytes]:
    """The record's type and length."""
    wanted = {b"warc-type": b"", b"content-length": b""}
    while line := stream.readline(_LONGEST_LINE).strip():
        name, _, value = line.partition(b":")
        if name.lower() in wanted:
            wanted[name.lower()] = value.strip()
    return wanted[b"warc-type"], wanted[b"content-length"]


def _body(stream: IO[bytes], length: int) -> Iterator[bytes]:
    while length:
        if not (block := stream.read(min(length, decoding.BLOCK_BYTES))):
            raise Fault("the file is cut short; get a complete copy")
        length -= len(block)
        yield block
