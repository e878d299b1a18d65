"""The vocabularies that come with the package."""

from pathlib import Path
from typing import Literal, get_args

from lengthmax.errors import InputError

Name = Literal["default", "model"]


def bundled_file(name: str) -> Path:
    if name not in get_args(Name):
        raise InputError(f"the bundled vocabularies are 'default' and 'model', not {name!r:.40}")
    return Path(__file__).parent / "data" / f"{name}.json"


def vocabulary_file(argument: Path) -> Path:
    """The file that a command's argument means. A file of that name wins over a bundled one."""
    is_name = str(argument) in get_args(Name) and not argument.is_file()
    return bundled_file(str(argument)) if is_name else argument
