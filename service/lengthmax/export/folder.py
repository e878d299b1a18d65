"""Replacing the tokenizer in a folder, so that no part of the old one is loaded with the new."""

import json
import zlib
from collections.abc import Callable
from itertools import count
from pathlib import Path

from lengthmax.errors import printable
from lengthmax.files import write_atomically

TOKENIZER = "tokenizer.json"
CONFIG = "tokenizer_config.json"
TEMPLATE = "chat_template.jinja"

# What transformers reads beside tokenizer.json. Most of it overrides the files that we write.
_COMPANIONS = (
    CONFIG,
    TEMPLATE,
    "chat_template.json",
    "additional_chat_templates",
    "special_tokens_map.json",
    "added_tokens.json",
)


def template_mark(template: str) -> dict[str, int]:
    """An entry for the config, by which a later export knows that nobody edited the template."""
    return {"lengthmax_chat_template_crc32": zlib.crc32(template.encode())}


def replace_tokenizer(folder: Path, files: dict[str, str], warn: Callable[[str], None]) -> None:
    """Write `files`. Delete what else an export left, and set aside what anybody else did."""
    folder.mkdir(parents=True, exist_ok=True)
    exported = _exported_earlier(folder)
    for name, text in files.items():
        write_atomically(folder / name, text.encode())
    for name in _COMPANIONS:
        stale = folder / name
        if name in files or not stale.exists():
            continue
        if name in exported:
            stale.unlink()
        else:
            backup = stale.rename(_free_backup_path(stale))
            warn(
                f"{printable(str(stale))} is not part of this export, but transformers would "
                f"load it: it was renamed to {backup.name}"
            )


def _exported_earlier(folder: Path) -> set[str]:
    names = set()
    try:
        config = json.loads((folder / CONFIG).read_bytes())
        if isinstance(config, dict) and "lengthmax_vocabulary_id" in config:
            names.add(CONFIG)
            if template_mark((folder / TEMPLATE).read_bytes().decode()).items() <= config.items():
                names.add(TEMPLATE)
    except (OSError, ValueError):
        pass  # absent or unreadable, so not as an export left it
    return names


def _free_backup_path(path: Path) -> Path:
    backups = (path.with_name(f"{path.name}.bak{number or ''}") for number in count())
    return next(backup for backup in backups if not backup.exists())
