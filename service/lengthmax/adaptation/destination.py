"""The output folder, which appears whole or not at all, and the checkpoint folder beside it."""

import json
import os
import shutil
from collections.abc import Iterator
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
from lengthmax.adaptation.origin import FORMAT_VERSION, Origin, check_origin
from lengthmax.adaptation.results import Quality
from lengthmax.errors import InputError

RECORD = "adaptation.json"


def checkpoint_folder(output: StrPath) -> Path:
    return Path(f"{os.path.realpath(output)}.checkpoint")


def lies_in(path: Path, folder: Path) -> bool:
    """By inode, since a link, a mount or another case of letters can give a second name."""
    real = Path(os.path.realpath(path))
    return any(at.exists() and at.samefile(folder) for at in (real, *real.parents))


class Destination:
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
    def claimed(self) -> Iterator[None]:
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

    def finished(self, origin: Origin) -> Quality | None:
        """The scores of the output, if the same run has already written it."""
        try:
            record = json.loads((self.path / RECORD).read_bytes())
            check_origin(self.path, record["format_version"], dict(record["origin"]), origin)
            return Quality.from_json(record["quality"])
        except FileNotFoundError:
            return None
        except InputError:
            raise
        except (ValueError, LookupError, TypeError):
            raise InputError(f"{self.path / RECORD} is damaged: choose another output") from None

    def publish(self, origin: Origin, quality: Quality) -> None:
        record = {"format_version": FORMAT_VERSION, "origin": origin, "quality": asdict(quality)}
        for path in self.staging.iterdir():
            sync_directory(path)  # transformers leaves its files in the page cache.
        write_atomically(self.staging / RECORD, json.dumps(record, indent=2).encode() + b"\n")
        self.staging.replace(self.path)
        sync_directory(self.path.parent)
        for checkpoint in self.checkpoints.glob(self.checkpoint("*").name):
            checkpoint.unlink()
