"""From a file's stored bytes to blocks of UTF-8: compression, byte-order marks, encodings."""

import bz2
import codecs
import gzip
import lzma
import re
import sys
import zlib
from collections.abc import Callable, Iterable, Iterator
from itertools import chain
from typing import IO, Any

from lengthmax.corpus.errors import Fault

if sys.version_info >= (3, 14):
    from compression import zstd
else:
    from backports import zstd

BLOCK_BYTES = 1 << 20
CUT_SHORT = "the compressed data is cut short; get a complete copy"
_MAGIC_BYTES = 16
_LONGEST_SIGN = len("BZh91AY&SY")
# Public dumps are often made with `zstd --long=31`.
_ANY_ZSTD_WINDOW: dict[int, int] = {zstd.DecompressionParameter.window_log_max: 31}

_DECOMPRESSORS: dict[bytes, Callable[[Any], Any]] = {
    rb"\x1f\x8b": gzip.open,
    rb"\x28\xb5\x2f\xfd|[\x50-\x5f]\x2a\x4d\x18": lambda stored: zstd.open(
        stored, options=_ANY_ZSTD_WINDOW
    ),
    rb"\xfd7zXZ\x00": lzma.open,
    rb"BZh[1-9]1AY&SY": bz2.open,
}
# UTF-32 comes first because its little-endian mark begins with that of UTF-16.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32-le",
    codecs.BOM_UTF32_BE: "utf-32-be",
    codecs.BOM_UTF16_LE: "utf-16-le",
    codecs.BOM_UTF16_BE: "utf-16-be",
    codecs.BOM_UTF8: "utf-8",
}
_NOT_TEXT = {
    rb"PK\x03\x04": "a zip archive or a workbook: unpack it, or save it as CSV",
    rb"(?s).{257}ustar(\x00|  \x00)": "a tar archive: unpack it",
    rb"%PDF-\d": "a PDF document: extract its text",
    rb"PAR1\x15": "Parquet, which is read only from an uncompressed file named *.parquet",
    rb"version https://git-lfs": "a Git LFS pointer, not the data: run `git lfs pull`",
}
_UNMARKED_UTF16 = {rb"([^\0]\0){2}": "utf-16-le", rb"(\0[^\0]){2}": "utf-16-be"}


class Stored:
    """At most `limit` bytes of a file, which need not be seekable, counted as they are read."""

    def __init__(self, file: IO[bytes], limit: int | None = None) -> None:
        self._file = file
        self._left = sys.maxsize if limit is None else limit
        self._peeked = b""
        self._count = 0

    def peek(self) -> bytes:
        self._peeked = self.read(_MAGIC_BYTES)
        return self._peeked

    def read(self, size: int) -> bytes:
        peeked, self._peeked = self._peeked[:size], self._peeked[size:]
        data = self._file.read(min(size - len(peeked), self._left))
        self._left -= len(data)
        self._count += len(data)
        return peeked + data

    def take_count(self) -> int:
        """The bytes read since the last call."""
        count, self._count = self._count, 0
        return count


class Content:
    """A file's text, decompressed and without its byte-order mark."""

    def __init__(self, stored: Stored, codec: str) -> None:
        magic = stored.peek()
        opener = next((o for sign, o in _DECOMPRESSORS.items() if re.match(sign, magic)), None)
        blocks = _decompressed(opener(stored)) if opener else read_blocks(stored)
        first = next(blocks, b"")
        mark = next((mark for mark in _MARKS if first.startswith(mark)), b"")
        codec = _MARKS.get(mark, codec)
        _refuse_binary(first, codec)
        blocks = chain([first[len(mark) :]], blocks)
        if not mark:
            _refuse_garbling(first, codec)
        if codec != "utf-8":
            blocks = (text.encode() for text in _decoded(blocks, codec))
        self.head = next(blocks, b"")
        self.blocks: Iterator[bytes] = chain([self.head], blocks)
        """UTF-8, if the file is what it claims to be: readers check that as they go."""
        self.is_verbatim = opener is None and codec == "utf-8"
        """Whether the text is stored as it is, so that reading can start in the middle."""
        self.is_stub = opener is None and len(magic) < _LONGEST_SIGN
        """Whether it is too short to tell if it was compressed, as a failed download may be."""
        self.mark_bytes = len(mark)


def read_blocks(stream: Stored | IO[bytes]) -> Iterator[bytes]:
    while block := stream.read(BLOCK_BYTES):
        yield block


def checked_utf8(blocks: Iterable[bytes]) -> Iterator[bytes]:
    """The same bytes, in blocks of whole characters."""
    return (text.encode() for text in _decoded(blocks, "utf-8"))


def decode_utf8(data: bytes, line: int) -> str:
    try:
        return data.decode()
    except UnicodeDecodeError as error:
        raise _undecodable(error, "utf-8", line) from None


def _decompressed(stream: IO[bytes]) -> Iterator[bytes]:
    try:
        with stream:
            yield from read_blocks(stream)
    except EOFError:
        raise Fault(CUT_SHORT) from None
    except (OSError, zlib.error, lzma.LZMAError, zstd.ZstdError) as error:
        raise Fault(f"the compressed data is damaged ({error})") from None


def _decoded(blocks: Iterable[bytes], codec: str) -> Iterator[str]:
    decoder = codecs.getincrementaldecoder(codec)()
    line = 1
    try:
        for block in blocks:
            text = decoder.decode(block)
            line += text.count("\n")
            yield text
        yield decoder.decode(b"", final=True)
    except UnicodeDecodeError as error:
        line += error.object[: error.start].decode(codec, "replace").count("\n")
        raise _undecodable(error, codec, line) from None
    except UnicodeError as error:
        raise Fault(f"cannot be read as {codec} ({error}); check --encoding", line) from None


def _undecodable(error: UnicodeDecodeError, codec: str, line: int) -> Fault:
    return Fault(
        f"byte 0x{error.object[error.start]:02X} is not valid {codec.upper()}; if this is text, "
        "name its encoding with --encoding (such as cp1252, shift_jis or gbk)",
        line,
    )


def _refuse_binary(head: bytes, codec: str) -> None:
    """Stop at files that could pass for UTF-8 and are not the text that the user has in mind."""
    for sign, kind in _NOT_TEXT.items():
        if re.match(sign, head):
            raise Fault(f"this is {kind}")
    for sign, guess in _UNMARKED_UTF16.items():
        if codec == "utf-8" and re.match(sign, head):
            raise Fault(f"looks like UTF-16 without a byte-order mark; pass --encoding {guess}", 1)


def _refuse_garbling(head: bytes, codec: str) -> None:
    """A code page reads almost any bytes, so the flag meant for one file would spoil the others."""
    if codec.startswith("utf"):
        return
    try:
        text = codecs.getincrementaldecoder("utf-8")().decode(head)
    except UnicodeDecodeError:
        return
    if not text.isascii():
        raise Fault(
            f"looks like UTF-8, which --encoding {codec} would garble; leave that flag out, "
            "and convert any files that need it (iconv does)"
        )
