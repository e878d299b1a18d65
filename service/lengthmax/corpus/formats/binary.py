"""Telling files that are not text, by their signatures or their share of control characters."""

import codecs
import re
from dataclasses import dataclass

_SAMPLE_BYTES = 1 << 13


@dataclass(frozen=True)
class Kind:
    """A kind of file that cannot be read as text."""

    noun: str
    advice: str = "it is not text"
    holds_data: bool = False
    """Whether it may well be the dataset, so that passing it over would be wrong."""

    def __str__(self) -> str:
        article = "an" if self.noun[0] in "aeiouAEIOU" or self.noun.startswith("lz") else "a"
        return f"this is {article} {self.noun}: {self.advice}"


def _data(noun: str, advice: str = "convert it to Parquet or JSON Lines") -> Kind:
    return Kind(noun, advice, holds_data=True)


BINARY = Kind(
    "binary file",
    "unless it is UTF-16 without a byte-order mark (pass --encoding utf-16-le or utf-16-be), "
    "it is not text",
)
LFS_POINTER = _data("Git LFS pointer", "run `git lfs pull` to get the data")
PARQUET = _data(
    "Parquet file",
    "it is read only from an uncompressed file, not a pipe, and not as another format",
)
ARROW = _data("Arrow file", "read it with --format arrow")
_PDF = Kind("PDF document", "extract its text")
_RECOMPRESS = "decompress it, or use gzip, zstd, xz or bzip2"

# Each kind's signature, if it has one, and its suffixes.
_KINDS: dict[Kind, tuple[bytes, str]] = {
    PARQUET: (rb"PAR1\x15", ""),
    ARROW: (rb"ARROW1\0\0|FEA1\0|\xff{4}...\0.\0\0\0", ""),
    _data("ORC file"): (rb"ORC", "orc"),
    _data("Avro file"): (rb"Obj\x01", "avro"),
    _data("Hadoop sequence file"): (rb"SEQ[\x01-\x06]", "seq"),
    _data("SQLite database"): (rb"SQLite format 3\0", "sqlite sqlite3"),
    _data("HDF5 file"): (rb"\x89HDF\r\n", "h5 hdf5"),
    _data("TFRecord file"): (b"", "tfrecord tfrecords"),
    _data("pickle file"): (b"", "pkl pickle"),
    _data("binary data file"): (b"", "bson dta duckdb lance mds msgpack rds sas7bdat sav"),
    _data("Excel or OpenDocument workbook", "save it as CSV"): (b"", "ods xls xlsb xlsm xlsx"),
    _data("zip archive or workbook", "unpack it, or save it as CSV"): (rb"PK\x03\x04", "zip"),
    _data("tar archive", "unpack it"): (rb".{257}ustar(\0|  \0)", "tar tgz"),
    _data("7z archive", "unpack it"): (rb"7z\xbc\xaf", "7z"),
    _data("RAR archive", "unpack it"): (rb"Rar!\x1a", "rar"),
    _data("lz4 file", _RECOMPRESS): (rb"\x04\x22\x4d\x18|\x02\x21\x4c\x18", "lz4"),
    _data("lzo file", _RECOMPRESS): (rb"\x89LZO\0", "lzo lzo_deflate"),
    _data("lzip or lzma file", _RECOMPRESS): (rb"LZIP\x01", "lz lzma"),
    _data("Snappy file", _RECOMPRESS): (rb"\xff\x06\0\0sNaPpY", "snappy sz"),
    _data("Brotli file", _RECOMPRESS): (b"", "br"),
    _data("zlib or compress file", _RECOMPRESS): (rb"\x1f\x9d", "deflate z zlib zz"),
    _PDF: (rb"%PDF-\d", "pdf"),
    Kind("office document", "save it as text"): (b"", "doc docx epub odp odt pages ppt pptx"),
    Kind("image"): (
        rb"\x89PNG|\xff\xd8\xff|GIF8[79]a|RIFF....WEBP|II\*\0|MM\0\*",
        "avif bmp gif heic icns ico jpeg jpg png psd tif tiff webp",
    ),
    Kind("audio or video file"): (
        rb"RIFF....(WAVE|AVI )|OggS\0|fLaC|ID3[\x02-\x04]|\0...ftyp",
        "avi flac m4a mkv mov mp3 mp4 ogg opus wav webm",
    ),
    Kind("font"): (b"", "eot otf ttf woff woff2"),
    Kind("compiled file"): (
        rb"\x7fELF|\0asm|\xca\xfe\xba\xbe|\xcf\xfa\xed\xfe|MZ\x90\0",
        "a class dll dylib exe jar lib mo o obj pyc pyd rlib so wasm whl",
    ),
    BINARY: (rb"\xd0\xcf\x11\xe0|\x93NUMPY", "ckpt gguf npy npz onnx pt pth safetensors"),
}
_SIGNATURES = {re.compile(sign, re.DOTALL): kind for kind, (sign, _) in _KINDS.items() if sign}
_BY_SUFFIX = {f".{end}": kind for kind, (_, ends) in _KINDS.items() for end in ends.split()}

# Control characters, except white space and ESC, which coloured logs and ISO 2022 text use.
_CONTROLS = r"\x00-\x08\x0e-\x1a\x1c-\x1f\x7f"
_CONTROL = re.compile(f"[{_CONTROLS}]")


def kind_by_signature(head: bytes) -> Kind | None:
    """The kind whose signature `head` begins with. Prose that begins with "ORC" has none."""
    if head.startswith(b"version https://git-lfs"):
        return LFS_POINTER
    kind = next((kind for sign, kind in _SIGNATURES.items() if sign.match(head)), None)
    if kind and (kind is _PDF or head[0] >= 0x80 or _controls(_decoded(head, "latin-1"))):
        return kind
    return None


def kind_of(head: bytes, suffix: str, codec: str, separator: str | None = None) -> Kind | None:
    """What a file is, unless it is text in `codec` or may be text in another encoding."""
    named, signed = _BY_SUFFIX.get(suffix), kind_by_signature(head)
    if signed in (PARQUET, ARROW) or (signed is LFS_POINTER and (not named or named.holds_data)):
        return signed
    if signed:
        return named or signed
    text = _decoded(head, codec)
    if separator:
        text = text.replace(separator, "\n")
    is_valid = "\ufffd" not in _decoded(head, codec if codec.startswith("utf") else "utf-8")
    # A suffix of two letters may be a language's, as in a parallel corpus's `train.pt`.
    if named and not is_valid and len(suffix) > len(".pt") and _controls(text):
        return named
    # About a tenth of random bytes are control characters. Text has few in any encoding, except for
    # \x01, which Hive puts between fields.
    controls = _controls(text.replace("\x01", ""))
    share = controls / max(len(text), 1)
    if is_valid:
        is_wide = controls - text.count("\0") >= 0.02 * len(text) and _alternates(head)
        is_binary = "\0" in text and (is_wide or share >= (0.02 if named else 0.2))
        is_binary = is_binary and not _is_divided_by_nuls(head)
    else:
        is_binary = share >= 0.02 and (controls > 1 or "\0" in text)
    return (named or BINARY) if is_binary else None


def _alternates(head: bytes) -> bool:
    """Whether every other byte is a control, as when UTF-16 in Cyrillic or Thai is valid UTF-8."""
    halves = (head[start:_SAMPLE_BYTES:2] for start in (0, 1))
    return any(sum(byte < 0x20 for byte in half) > 0.75 * len(half) for half in halves)


def _is_divided_by_nuls(head: bytes) -> bool:
    """As `find -print0` writes: single NULs at odd and even places, unlike in arrays of numbers."""
    text = _decoded(head, "utf-8", "strict")
    nuls = text.count("\0")
    at_even = head[:_SAMPLE_BYTES:2].count(0)
    return _controls(text) == nuls and "\0\0" not in text and nuls / 4 < at_even < nuls * 3 / 4


def _controls(text: str) -> int:
    return len(_CONTROL.findall(text))


def _decoded(head: bytes, codec: str, errors: str = "replace") -> str:
    """Empty if it cannot be decoded. The sample may end within a character."""
    try:
        return codecs.getincrementaldecoder(codec)(errors).decode(head[:_SAMPLE_BYTES])
    except UnicodeError:
        return ""
