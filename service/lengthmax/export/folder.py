"""Writing a tokenizer into a folder that may hold a model, and files of the user's own."""

from collections.abc import Callable
from itertools import count
from pathlib import Path

from lengthmax._common.files import write_atomically
from lengthmax.errors import printable
from lengthmax.huggingface.folder import (
    ADDED_TOKENS,
    CONFIG,
    MORE_TEMPLATES,
    PROCESSOR_TEMPLATE,
    SPECIAL_TOKENS,
    TEMPLATE,
)

# What else transformers reads. Most of it overrides the files that we write.
_COMPANIONS = (TEMPLATE, PROCESSOR_TEMPLATE, MORE_TEMPLATES, SPECIAL_TOKENS, ADDED_TOKENS)


def write_tokenizer(folder: Path, files: dict[str, str], warn: Callable[[str], None]) -> None:
    """Write `files`, and leave all else alone. A template that they replace is kept."""
    folder.mkdir(parents=True, exist_ok=True)
    template = folder / TEMPLATE
    if (
        TEMPLATE in files
        and template.exists()
        and template.read_bytes() != files[TEMPLATE].encode()
    ):
        backup = template.rename(_free_backup_path(template))
        warn(f"{printable(str(template))} held another template, which is now {backup.name}")
    for name, text in files.items():
        write_atomically(folder / name, text.encode())

    others = [name for name in _COMPANIONS if name not in files and (folder / name).exists()]
    if others and CONFIG in files:
        warn(
            f"transformers will also load {', '.join(others)} from {printable(str(folder))}, which "
            "this export did not write or check: remove what belongs to another tokenizer"
        )


def _free_backup_path(path: Path) -> Path:
    backups = (path.with_name(f"{path.name}.bak{number or ''}") for number in count())
    return next(backup for backup in backups if not backup.exists())
