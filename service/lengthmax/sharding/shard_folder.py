"""The output folder: one run at a time, with a record of progress until it has a manifest."""

import json
import re
import shutil
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

from lengthmax._common.files import PARTIAL_SUFFIX, locked_folder, sync_directory
from lengthmax._migration import shards as migration
from lengthmax.corpus import Corpus
from lengthmax.sharding.manifest import (
    MANIFEST_NAME,
    Manifest,
    Plan,
    Shard,
    ShardError,
    is_foreign,
    read_record,
    write_record,
)
from lengthmax.sharding.writers import is_intact

_SHARD_FILE = re.compile(r"shard-\d+-\d+\.(bin|idx|parquet)")
_WAY_OUT = "choose another folder, or start again with --overwrite"


@dataclass
class SplitRecord:
    """The shards that one split has given so far."""

    shards: list[Shard] = field(default_factory=list)
    complete: bool = False
    skipped_records: int = 0
    plain_specials: dict[str, int] | None = None
    """None if they were not counted."""


class ShardFolder:
    def __init__(self, path: Path) -> None:
        self.path = path.resolve()
        self.progress = self.path / ".progress"
        self._plan = self.progress / "plan.json"
        self._manifest = self.path / MANIFEST_NAME

    @property
    def is_finished(self) -> bool:
        return self._manifest.exists()

    def locked(self) -> AbstractContextManager[None]:
        return locked_folder(self.path, ShardError(f"another run is writing to {self.path}"))

    def admit(self, corpus: Corpus) -> Corpus:
        """`corpus` without this folder's own output. Refuses if writing here would harm a file."""
        if is_foreign(self._manifest):
            raise ShardError(f"{self._manifest} is not from lengthmax; choose another folder")
        begun = self._plan.exists() or self.is_finished
        written = {self._manifest, *self._shard_files()} if begun else set()
        rest = corpus.without(lambda path: path in written)
        only_output = corpus.listed and not rest.listed
        if only_output or any(f.path and f.path.is_relative_to(self.path) for f in rest.files):
            raise ShardError(f"{self.path} holds some of the inputs; write the shards elsewhere")
        return rest

    @contextmanager
    def spooled(self, corpus: Corpus) -> Iterator[Corpus]:
        """`corpus` as files, with what can be read only once copied here while the block lasts."""
        spool = self.path / ".lengthmax-spool"
        try:
            yield corpus.spooled(spool)
        finally:
            shutil.rmtree(spool, ignore_errors=True)

    def clear(self) -> None:
        """Remove what an earlier run wrote, and nothing else."""
        self._manifest.unlink(missing_ok=True)
        for path in [*self.progress.glob("*.json"), *self._shard_files()]:
            path.unlink()

    def recorded_plan(self) -> Plan | None:
        """That of the run which is finished or under way here. Refuses shards that have none."""
        record = self._record()
        if record is None and self._shard_files():
            raise ShardError(f"{self.path} holds shards with no manifest; {_WAY_OUT}")
        try:
            return None if record is None else Plan.from_json(record)
        except TypeError:
            raise ShardError(f"the record of {self.path} is damaged; {_WAY_OUT}") from None

    def require_settings(self, recorded: Plan, wanted: Plan) -> None:
        """Refuse a run that differs from the `recorded` one in anything but its text."""
        if other := _other_setting(recorded, wanted):
            raise self.refusal(f"other settings ({other})")

    def require_text(self, recorded: Plan, corpus: Corpus) -> Corpus:
        """The files of `corpus` that the `recorded` run reads. Refuses if it had other text."""
        if recorded.read_options is None:
            found = migration.corpus_of(self._record() or {}, corpus)
            if isinstance(found, str):
                raise self.refusal(found)
            return found
        then, now = recorded.read_options, read_options_of(corpus)
        if names := sorted(name for name in then | now if then.get(name) != now.get(name)):
            flag = f"--{names[0].replace('_', '-')}"
            other = f"{flag} {then[names[0]]!r}" if names[0] in then else f"no {flag}"
            raise self.refusal(f"other settings ({other})")
        if recorded.corpus_fingerprint != corpus.fingerprint():
            raise self.refusal("other text (an input's name, size or modification time differs)")
        return corpus

    def refusal(self, difference: str) -> ShardError:
        return ShardError(
            f"{self.path} holds shards made with {difference}; repeat the run that made them,"
            f" {_WAY_OUT}"
        )

    def begin(self, plan: Plan) -> Manifest | None:
        """Start `plan`, unless it is recorded here. If it has been carried out, its manifest."""
        if self._record() is None:
            self.progress.mkdir(exist_ok=True)
            write_record(self._plan, asdict(plan))
        if not self.is_finished:
            return None
        manifest = Manifest.load(self.path)
        self._require_files(manifest, read=True)
        return manifest

    def finish(self, manifest: Manifest) -> None:
        self._require_files(manifest)
        manifest.save(self.path)

    def abandon_if_unused(self) -> None:
        """After a failure with nothing to resume, a corrected command needs no --overwrite."""
        if not self._shard_files():
            self.tidy()

    def tidy(self) -> None:
        """Remove the record of progress and half-written files."""
        shutil.rmtree(self.progress, ignore_errors=True)
        for name in ("shard-", MANIFEST_NAME):
            for partial in self.path.glob(f".{name}*{PARTIAL_SUFFIX}"):
                partial.unlink(missing_ok=True)
        sync_directory(self.path)

    def stem(self, split: int, shard: int) -> Path:
        return self.path / f"shard-{split:06}-{shard:04}"

    def load_split(self, split: int) -> SplitRecord:
        if not self._plan.exists():
            raise ShardError(f"a worker cannot see {self.path}; put it on shared storage")
        try:
            data = read_record(self._split_path(split))
            shards = [Shard.from_json(shard) for shard in data["shards"]]
            return SplitRecord(
                shards, data["complete"], data["skipped_records"], data.get("plain_specials")
            )
        except (FileNotFoundError, ShardError, KeyError, TypeError):
            return SplitRecord()

    def save_split(self, split: int, record: SplitRecord) -> None:
        write_record(self._split_path(split), asdict(record))

    def _split_path(self, split: int) -> Path:
        return self.progress / f"split-{split:06}.json"

    def _shard_files(self) -> list[Path]:
        return [path for path in self.path.glob("shard-*") if _SHARD_FILE.fullmatch(path.name)]

    def _record(self) -> dict[str, Any] | None:
        paths = (path for path in (self._manifest, self._plan) if path.exists())
        return next(map(read_record, paths), None)

    def _require_files(self, manifest: Manifest, *, read: bool = False) -> None:
        for file in (file for shard in manifest.shards for file in shard.files):
            path = self.path / file.path
            if not path.is_file() or path.stat().st_size != file.bytes:
                raise ShardError(f"{path} is missing or cut short; {_WAY_OUT}")
            if read and not is_intact(self.path, file):
                raise ShardError(f"{path} does not match its checksum; {_WAY_OUT}")


def read_options_of(corpus: Corpus) -> dict[str, Any]:
    """As a plan has them. Turning `skip_invalid` on after an error spoils no work before it."""
    options: dict[str, Any] = json.loads(json.dumps(corpus.options.changed()))
    options.pop("skip_invalid", None)
    return options


def _other_setting(recorded: Plan, plan: Plan) -> str | None:
    if plan.vocabulary_id != recorded.vocabulary_id:
        return "another vocabulary"
    if plan.eot_id != recorded.eot_id:
        return "another --end-token"
    if plan.allowed_special != recorded.allowed_special:
        flags = " ".join(f"--allow-special {token!r}" for token in recorded.allowed_special)
        return flags or "no --allow-special"
    if plan.shard_format != recorded.shard_format:
        return f"--shard-format {recorded.shard_format}"
    if plan.dtype != recorded.dtype:
        return f"--dtype {'uint32' if recorded.dtype == 'int32' else recorded.dtype}"
    if plan.shard_size != recorded.shard_size:
        return f"--shard-size {recorded.shard_size}"
    return None
