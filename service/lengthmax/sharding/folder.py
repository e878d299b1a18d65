"""The output folder: one run at a time, with a record of progress until it has a manifest."""

import re
import shutil
from contextlib import AbstractContextManager, suppress
from dataclasses import asdict, dataclass, field
from pathlib import Path

from lengthmax._common.files import PARTIAL_SUFFIX, locked_folder, sync_directory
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
_WAY_OUT = "pass --overwrite to start again, or choose another folder"


@dataclass
class Receipt:
    """The shards that one split has given so far."""

    shards: list[Shard] = field(default_factory=list)
    complete: bool = False
    skipped_records: int = 0
    plain_specials: dict[str, int] | None = None


class ShardFolder:
    def __init__(self, path: Path) -> None:
        self.path = path.resolve()
        self.progress = self.path / ".progress"
        self._plan = self.progress / "plan.json"
        self._manifest = self.path / MANIFEST_NAME

    def locked(self) -> AbstractContextManager[None]:
        return locked_folder(self.path, ShardError(f"another run is writing to {self.path}"))

    def admit(self, corpus: Corpus) -> Corpus:
        """`corpus` without this folder's own output. Refuses if writing here would harm a file."""
        if is_foreign(self._manifest):
            raise ShardError(f"{self._manifest} is not from lengthmax; choose another folder")
        begun = self._plan.exists() or self._manifest.exists()
        written = {self._manifest, *self._shard_files()} if begun else set()
        rest = corpus.without(lambda path: path in written)
        only_output = corpus.as_first_read().files and not rest.as_first_read().files
        if only_output or any(f.path and f.path.is_relative_to(self.path) for f in rest.files):
            raise ShardError(f"{self.path} holds some of the inputs; write the shards elsewhere")
        return rest

    def clear(self) -> None:
        """Remove what an earlier run wrote, and nothing else."""
        self._manifest.unlink(missing_ok=True)
        for path in [*self.progress.glob("*.json"), *self._shard_files()]:
            path.unlink()

    def recorded_plan(self) -> Plan | None:
        """That of the run which is finished or under way here."""
        for path in (self._manifest, self._plan):
            try:
                with suppress(FileNotFoundError):
                    return Plan.from_json(read_record(path))
            except (KeyError, TypeError):
                raise ShardError(f"{path} is damaged; {_WAY_OUT}") from None
        return None

    def begin(self, plan: Plan) -> Manifest | None:
        """Start or resume `plan`. If it has been carried out already, return its manifest."""
        if recorded := self.recorded_plan():
            self._require_same(plan, recorded)
        elif self._shard_files():
            raise ShardError(f"{self.path} holds shards with no manifest; {_WAY_OUT}")
        else:
            self.progress.mkdir(exist_ok=True)
            write_record(self._plan, asdict(plan))
        if not self._manifest.exists():
            return None
        manifest = Manifest.load(self.path)
        self._require_files(manifest, read=True)
        return manifest

    def finish(self, manifest: Manifest) -> None:
        self._require_files(manifest)
        manifest.save(self.path)
        self.tidy()

    def abandon_if_unused(self) -> None:
        """After a failure with nothing to resume, a corrected command needs no --overwrite."""
        if not self._shard_files():
            self.tidy()

    def tidy(self) -> None:
        """Remove the record of progress, copied inputs and half-written files."""
        shutil.rmtree(self.progress, ignore_errors=True)
        for name in ("shard-", MANIFEST_NAME):
            for partial in self.path.glob(f".{name}*{PARTIAL_SUFFIX}"):
                partial.unlink(missing_ok=True)
        sync_directory(self.path)

    def stem(self, split: int, shard: int) -> Path:
        return self.path / f"shard-{split:06}-{shard:04}"

    def load_receipt(self, split: int) -> Receipt:
        if not self._plan.exists():
            raise ShardError(f"a worker cannot see {self.path}; put it on shared storage")
        try:
            data = read_record(self._receipt(split))
            shards = [Shard.from_json(shard) for shard in data["shards"]]
            return Receipt(
                shards, data["complete"], data["skipped_records"], data.get("plain_specials")
            )
        except (FileNotFoundError, ShardError, KeyError, TypeError):
            return Receipt()

    def save_receipt(self, split: int, receipt: Receipt) -> None:
        write_record(self._receipt(split), asdict(receipt))

    def _receipt(self, split: int) -> Path:
        return self.progress / f"split-{split:06}.json"

    def _shard_files(self) -> list[Path]:
        return [path for path in self.path.iterdir() if _SHARD_FILE.fullmatch(path.name)]

    def _require_same(self, plan: Plan, recorded: Plan) -> None:
        if plan != recorded:
            other = _difference(plan, recorded)
            raise ShardError(f"{self.path} holds shards made with {other}; {_WAY_OUT}")

    def _require_files(self, manifest: Manifest, *, read: bool = False) -> None:
        for file in (file for shard in manifest.shards for file in shard.files):
            path = self.path / file.path
            if not path.is_file() or path.stat().st_size != file.bytes:
                raise ShardError(f"{path} is missing or cut short; {_WAY_OUT}")
            if read and not is_intact(self.path, file):
                raise ShardError(f"{path} does not match its checksum; {_WAY_OUT}")


def _difference(plan: Plan, recorded: Plan) -> str:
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
    return "other or since changed inputs, or other options for reading them"
