"""The output folder, which appears whole or not at all, and the checkpoint folder beside it.

Both hold a fingerprint of what they were made from, so that no other run takes them for its own.
"""

import hashlib
import json
import os
import shutil
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import asdict
from pathlib import Path

from lengthmax._common.files import (
    PARTIAL_SUFFIX,
    StrPath,
    locked_folder,
    sync_directory,
    write_atomically,
)
from lengthmax.adaptation.report import Quality
from lengthmax.adaptation.settings import AdaptSettings
from lengthmax.adaptation.texts import TrainingText
from lengthmax.errors import InputError

FORMAT_VERSION = 1
"""Of checkpoints, and of the record in an output."""

Fingerprint = dict[str, str]
"""Each thing that decides the result, or its digest, under the name that a user knows it by."""

RECORD = "adaptation.json"


def fingerprint_of(
    model: Path, text: TrainingText, held_out: Sequence[bytes], settings: AdaptSettings
) -> Fingerprint:
    return {
        "model": _digest(_model_blocks(model)),
        "vocabulary": text.tokenizer.id,
        "text": _digest(ids.tobytes() for ids in text.passages),
        "held-out text": _digest(held_out),
        **{name: str(value) for name, value in asdict(settings).items()},
    }


def check_fingerprint(
    path: Path, version: object, stored: Fingerprint, fingerprint: Fingerprint
) -> None:
    """Refuses to take what lies at `path` for the work of this run if it is not."""
    if version != FORMAT_VERSION:
        cause = "by another release of lengthmax"
    elif changed := [name for name in fingerprint if stored.get(name) != fingerprint[name]]:
        cause = f"by a run that differs in its {' and '.join(changed)}"
    else:
        return
    raise InputError(f"{path} was written {cause}: remove it, or choose another output")


def _model_blocks(folder: Path) -> Iterator[bytes]:
    weights = sorted([*folder.glob("*.safetensors"), *folder.glob("pytorch_model*.bin")])
    for path in (folder / "config.json", *weights):
        with path.open("rb") as file:
            while block := file.read(1 << 20):
                yield block


def _digest(blocks: Iterable[bytes]) -> str:
    content = hashlib.sha256()
    for block in blocks:
        content.update(len(block).to_bytes(8, "big") + block)
    return content.hexdigest()[:16]


def checkpoint_folder(output: StrPath) -> Path:
    return Path(f"{os.path.realpath(output)}.checkpoint")


def lies_in(path: Path, folder: Path) -> bool:
    """By inode, since a link, a mount or another case of letters can give a second name."""
    real = Path(os.path.realpath(path))
    return any(at.exists() and at.samefile(folder) for at in (real, *real.parents))


def write_json(path: Path, content: object) -> None:
    write_atomically(path, json.dumps(content, indent=2).encode() + b"\n")


class OutputFolder:
    def __init__(self, output: StrPath, model: Path) -> None:
        self.path = Path(os.path.realpath(output))
        self.checkpoints = checkpoint_folder(output)
        self.staging = self.checkpoints / "adapted.partial"
        for written in (self.path, self.checkpoints):
            if lies_in(written, model):
                raise InputError(
                    f"{written} is or lies inside the original model, which is never written to"
                )
        if self.path.exists() and not self.path.is_dir():
            raise InputError(f"the output {output} is not a folder")
        if self.path.exists() and any(self.path.iterdir()) and not (self.path / RECORD).exists():
            raise InputError(f"the output {output} is not empty: choose a new folder")
        if self.path.is_mount():  # Nothing can be renamed onto it.
            raise InputError(f"the output {output} is a mount point: choose a folder inside it")

    @contextmanager
    def locked(self) -> Iterator[None]:
        with locked_folder(self.checkpoints, InputError(f"another run is writing {self.path}")):
            try:
                shutil.rmtree(self.staging, ignore_errors=True)
                for half_written in self.checkpoints.glob(f".adapt-*{PARTIAL_SUFFIX}"):
                    half_written.unlink()
                yield
            finally:
                shutil.rmtree(self.staging, ignore_errors=True)
                with suppress(OSError):  # It stays while it holds a checkpoint.
                    self.checkpoints.rmdir()

    def checkpoint(self, role: str) -> Path:
        return self.checkpoints / f"adapt-{role}.pt"

    def finished(self, fingerprint: Fingerprint) -> Quality | None:
        """The scores of the output, if the same run has already written it."""
        try:
            record = json.loads((self.path / RECORD).read_bytes())
            check_fingerprint(
                self.path, record["format_version"], dict(record["origin"]), fingerprint
            )
            return Quality.from_json(record["quality"])
        except FileNotFoundError:
            return None
        except InputError:
            raise
        except (ValueError, LookupError, TypeError):
            raise InputError(f"{self.path / RECORD} is damaged: choose another output") from None

    def publish(self, fingerprint: Fingerprint, quality: Quality) -> None:
        record = {
            "format_version": FORMAT_VERSION,
            "origin": fingerprint,
            "quality": asdict(quality),
        }
        for path in self.staging.iterdir():
            sync_directory(path)  # transformers leaves its files in the page cache.
        write_json(self.staging / RECORD, record)
        self.staging.replace(self.path)
        sync_directory(self.path.parent)
        for checkpoint in self.checkpoints.glob(self.checkpoint("*").name):
            checkpoint.unlink()
