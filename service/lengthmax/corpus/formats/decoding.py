"""From a file's stored bytes to blocks of UTF-8: compression, byte-order marks, encodings."""

import bz2
import codecs
import gzip
import io
import lzma
import re
import sys
import zlib
from collections.abc import Callable, Iterable, Iterator
from functools import cached_property
from itertools import chain
from typing import IO, Any

from lengthmax._common.text_files import strip_mark
from lengthmax.corpus.errors import Fault
from lengthmax.corpus.formats.binary import kind_of

if sys.version_info >= (3, 14):
    from compression import zstd
else:
    from backports import zstd

BLOCK_BYTES = 1 << 20
CUT_SHORT = "the compressed data is cut short; get a complete copy"
_MAGIC_BYTES = 16
_LONGEST_SIGNATURE = len("BZh91AY&SY")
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
        self._later = _decompressed(opener(stored)) if opener else read_blocks(stored)
        first = next(self._later, b"")
        self.first, self.codec = strip_mark(first, codec)
        """The first block, not yet decoded."""
        self.is_plain_utf8 = opener is None and self.codec == "utf-8"
        """Whether the text is stored as it is, so that reading can start in the middle."""
        self.is_too_short = opener is None and len(magic) < _LONGEST_SIGNATURE
        """Whether it is shorter than a compressed file's signature, as a failed download may be."""
        self.mark_bytes = len(first) - len(self.first)

    @property
    def head(self) -> bytes:
        """The first block, in UTF-8."""
        return self._text[0]

    @property
    def blocks(self) -> Iterator[bytes]:
        """UTF-8, if the file is what it claims to be: readers check that as they go."""
        return chain([self.head], self._text[1])

    @property
    def undecoded_blocks(self) -> Iterator[bytes]:
        return chain([self.first], self._later)

    @cached_property
    def _text(self) -> tuple[bytes, Iterator[bytes]]:
        blocks = self.undecoded_blocks
        if self.codec != "utf-8":
            blocks = (text.encode() for text in decoded(blocks, self.codec))
        return next(blocks, b""), blocks


class _Joined(io.RawIOBase):
    def __init__(self, blocks: Iterable[bytes]) -> None:
        self._blocks = filter(None, blocks)
        self._rest = memoryview(b"")

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        self._rest = self._rest or memoryview(next(self._blocks, b""))
        size = min(len(buffer), len(self._rest))
        buffer[:size], self._rest = self._rest[:size], self._rest[size:]
        return size


def as_stream(blocks: Iterable[bytes]) -> IO[bytes]:
    return io.BufferedReader(_Joined(blocks))


def read_blocks(stream: Stored | IO[bytes]) -> Iterator[bytes]:
    while block := stream.read(BLOCK_BYTES):
        yield block


def checked_utf8(blocks: Iterable[bytes]) -> Iterator[bytes]:
    """The same bytes, in blocks of whole characters."""
    return (text.encode() for text in decoded(blocks, "utf-8"))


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


def decoded(blocks: Iterable[bytes], codec: str) -> Iterator[str]:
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
    problem = f"byte 0x{error.object[error.start]:02X} is not valid {codec.upper()}"
    # A code page would read binary data too, so that is not to be suggested.
    if not codec.startswith(("utf-16", "utf-32")) and kind_of(
        error.object[error.start :], "", codec
    ):
        return Fault(f"{problem}, and what follows is binary data, not text", line)
    return Fault(
        f"{problem}; if this is text, name its encoding with --encoding "
        "(such as cp1252, shift_jis, gbk or utf-16-le)",
        line,
    )
