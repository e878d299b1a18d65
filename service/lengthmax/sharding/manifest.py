"""What a folder of shards holds, and how that is written down."""

import json
from dataclasses import asdict, dataclass, field, fields
from pathlib import Path
from typing import Any

from lengthmax._common.files import StrPath, write_atomically
from lengthmax.errors import InputError

MANIFEST_NAME = "manifest.json"
FORMAT = "lengthmax-shards"
VERSION = 1
SHARD_FORMATS = ("bin", "parquet", "megatron", "llmc")
DTYPES = ("auto", "uint16", "uint32")
# The vocabulary size at which Megatron's own tools change to int32. We follow them, because
# Megatron merges only datasets of one type.
_MEGATRON_WIDE_FROM = 65_500


class ShardError(InputError):
    """Shards cannot be written as asked, or a folder does not hold the shards it should."""


class ShardWarning(UserWarning):
    """The shards were written, but may not be what was meant."""


@dataclass(frozen=True, kw_only=True)
class ShardSettings:
    """The format and size of what `tokenize_corpus` writes. A bad value is a `ShardError`."""

    shard_format: str = "bin"
    """`bin`, `parquet`, `megatron` or `llmc`."""
    dtype: str = "auto"
    """`auto` is the narrowest that holds every id."""
    shard_size: int = 100_000_000
    """A shard takes no further document once it has this many bytes of text."""

    def __post_init__(self) -> None:
        if self.shard_format not in SHARD_FORMATS:
            formats = ", ".join(SHARD_FORMATS)
            raise ShardError(f"--shard-format is one of {formats}, not {self.shard_format!r}")
        if self.dtype not in DTYPES:
            raise ShardError(f"--dtype is one of {', '.join(DTYPES)}, not {self.dtype!r}")
        if self.shard_size < 1000:
            raise ShardError("--shard-size is at least 1000 bytes; give a unit, as in 100MB")

    def dtype_for(self, vocab_size: int) -> str:
        """The name of the type that ids are stored as. Raises `ShardError` if they do not fit it.

        >>> ShardSettings().dtype_for(50_000), ShardSettings().dtype_for(100_000)
        ('uint16', 'uint32')
        """
        narrowest = "uint16" if vocab_size <= 1 << 16 else "uint32"
        if (self.dtype, narrowest) == ("uint16", "uint32"):
            raise ShardError(f"{vocab_size:,} ids do not fit in uint16; pass --dtype uint32")
        if self.shard_format == "megatron" and self.dtype != "uint16":
            is_wide = self.dtype == "uint32" or vocab_size >= _MEGATRON_WIDE_FROM
            return "int32" if is_wide else "uint16"  # Megatron has no uint32.
        return narrowest if self.dtype == "auto" else self.dtype


@dataclass(frozen=True)
class Plan:
    """Everything that decides the shards' bytes. Work is reused only under an equal plan."""

    vocabulary_id: str
    vocab_size: int
    eot_id: int
    dtype: str
    shard_format: str
    shard_size: int
    corpus_fingerprint: str
    allowed_special: tuple[str, ...] = ()
    read_options: dict[str, Any] | None = field(default=None, hash=False)
    """Those that are not at their defaults. None if the folder does not record them."""

    @classmethod
    def from_json(cls, data: dict[str, Any]) -> "Plan":
        """Read the plan's fields from a parsed manifest. One that it lacks has its default."""
        data = {**data, "allowed_special": tuple(data.get("allowed_special", ()))}
        return cls(**{field.name: data[field.name] for field in fields(cls) if field.name in data})


@dataclass(frozen=True)
class ShardFile:
    """One file of a shard: its name within the folder, its size and its checksum."""

    path: str
    bytes: int
    crc32: str


@dataclass(frozen=True)
class Shard:
    """The ids of some consecutive documents: the files that hold them, and their counts."""

    data: ShardFile
    index: ShardFile | None
    """None in the formats that have no index file: `parquet` and `llmc`."""
    documents: int
    tokens: int
    text_bytes: int

    @property
    def files(self) -> list[ShardFile]:
        """The data file, and the index file if the format has one."""
        return [self.data, self.index] if self.index else [self.data]

    @classmethod
    def from_json(cls, data: dict[str, Any]) -> "Shard":
        """Read one entry of a parsed manifest's `shards`."""
        files = {key: data[key] and ShardFile(**data[key]) for key in ("data", "index")}
        return cls(**{**data, **files})


@dataclass(frozen=True)
class Manifest:
    """What a finished folder of shards holds, as its manifest.json records it."""

    plan: Plan
    shards: tuple[Shard, ...]
    skipped_records: int
    plain_specials: dict[str, int] | None = field(default=None, hash=False)
    """How often the text spells each special token that was not allowed. None if not counted."""

    @property
    def documents(self) -> int:
        """The number of documents in all shards."""
        return sum(shard.documents for shard in self.shards)

    @property
    def tokens(self) -> int:
        """The number of ids in all shards, including the end token after each document."""
        return sum(shard.tokens for shard in self.shards)

    @property
    def text_bytes(self) -> int:
        """The size in UTF-8 of the text that was encoded."""
        return sum(shard.text_bytes for shard in self.shards)

    @classmethod
    def load(cls, folder: StrPath) -> "Manifest":
        """Read the manifest of a folder of shards. The shards themselves are not checked.

        Raises:
            FileNotFoundError: There is none, as when the run has not finished.
            ShardError: It is damaged, another program's, or from a newer release.
        """
        path = Path(folder, MANIFEST_NAME)
        data = read_record(path)
        try:
            shards = tuple(map(Shard.from_json, data["shards"]))
            return cls(
                Plan.from_json(data), shards, data["skipped_records"], data.get("plain_specials")
            )
        except (KeyError, TypeError):
            raise ShardError(f"{path} is damaged") from None

    def save(self, folder: Path) -> None:
        """Write manifest.json into `folder`, atomically."""
        totals = {
            name: getattr(self, name)
            for name in ("documents", "tokens", "text_bytes", "skipped_records", "plain_specials")
        }
        shards = [asdict(shard) for shard in self.shards]
        write_record(folder / MANIFEST_NAME, {**asdict(self.plan), **totals, "shards": shards})


def write_record(path: Path, data: dict[str, Any]) -> None:
    record = {"format": FORMAT, "version": VERSION, **data}
    write_atomically(path, json.dumps(record, indent=2).encode() + b"\n")


def is_foreign(path: Path) -> bool:
    """Whether `path` is some other program's JSON, rather than absent, ours or damaged."""
    try:
        data = json.loads(path.read_bytes())
    except (FileNotFoundError, ValueError):
        return False
    return not isinstance(data, dict) or data.get("format") != FORMAT


def read_record(path: Path) -> dict[str, Any]:
    try:
        data = json.loads(path.read_bytes())
    except ValueError:
        data = None
    if not isinstance(data, dict) or data.get("format") != FORMAT:
        raise ShardError(f"{path} is damaged, or is not from lengthmax")
    if data.get("version") != VERSION:
        raise ShardError(f"{path} is in version {data.get('version')}: upgrade lengthmax")
    return data
