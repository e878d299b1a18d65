"""The folder of a run: its checkpoint, and the scratch copy of its text."""

import shutil
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

from lengthmax._common.files import PARTIAL_SUFFIX, StrPath, locked_folder
from lengthmax.errors import InputError

CHECKPOINT_NAME = "checkpoint.json"
DAMAGED_NAME = "checkpoint.damaged"
RESULT_PREFIX = "lengthmax-vocabulary-"
SCRATCH_PREFIX = "lengthmax-scratch-"


@dataclass(frozen=True)
class Workspace:
    scratch: Path
    checkpoint: Path | None

    def spare_output(self, id: str) -> Path | None:
        """A place beside the checkpoint for a result that has no other."""
        return self.checkpoint and self.checkpoint.with_name(f"{RESULT_PREFIX}{id[:12]}.json")


@contextmanager
def open_workspace(checkpoint_dir: StrPath | None) -> Iterator[Workspace]:
    """The scratch folder goes in any case, and the checkpoint if the block ends without error."""
    with ExitStack() as stack:
        folder = checkpoint = None
        if checkpoint_dir is not None:
            folder = stack.enter_context(_claimed(Path(checkpoint_dir).absolute()))
            checkpoint = folder / CHECKPOINT_NAME
        scratch = Path(tempfile.mkdtemp(prefix=SCRATCH_PREFIX, dir=folder))
        stack.callback(_remove_scratch, scratch)
        yield Workspace(scratch, checkpoint)
        if checkpoint:
            checkpoint.unlink(missing_ok=True)


def left_by_a_run(checkpoint_dir: Path, path: Path) -> bool:
    if not path.parent.is_relative_to(checkpoint_dir):
        return False
    name = path.relative_to(checkpoint_dir).parts[0]
    return name in (CHECKPOINT_NAME, DAMAGED_NAME) or name.startswith(
        (SCRATCH_PREFIX, RESULT_PREFIX)
    )


def remove_leftovers(checkpoint_dir: Path) -> None:
    """Clear away what a killed run left beside its checkpoint."""
    for leftover in checkpoint_dir.glob(f"{SCRATCH_PREFIX}*"):
        shutil.rmtree(leftover, ignore_errors=True)
    for leftover in checkpoint_dir.glob(f".{CHECKPOINT_NAME}.*{PARTIAL_SUFFIX}"):
        leftover.unlink()


@contextmanager
def _claimed(folder: Path) -> Iterator[Path]:
    """Lock the folder and clear away what a killed run left. If made here, it goes when empty."""
    made_here = not folder.exists()
    with locked_folder(folder, InputError(f"another training run is using {folder}")):
        remove_leftovers(folder)
        try:
            yield folder
        finally:
            if made_here:
                with suppress(OSError):
                    folder.rmdir()


def _remove_scratch(scratch: Path) -> None:
    with suppress(OSError):
        # Renamed first, so that a task that is still running cannot add a file meanwhile.
        scratch = scratch.rename(f"{scratch}-ended")
    shutil.rmtree(scratch, ignore_errors=True)
