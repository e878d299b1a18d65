"""The vocabularies that come with the package."""

from pathlib import Path
from typing import Literal, get_args

from lengthmax.errors import InputError

Name = Literal["default", "model"]


def bundled_file(name: str) -> Path:
    if name not in get_args(Name):
        raise InputError(f"the bundled vocabularies are 'default' and 'model', not {name!r:.40}")
    return Path(__file__).parents[1] / "data" / f"{name}.json"


def vocabulary_file(argument: Path) -> Path:
    """The path that a command's argument means.

    `default` and `model` are the bundled ones, unless the user has a vocabulary at that path.
    """
    is_name = str(argument) in get_args(Name) and not may_be_vocabulary(argument)
    return bundled_file(str(argument)) if is_name else argument


def may_be_vocabulary(path: Path) -> bool:
    """Whether it is a file or a model's folder. Another folder may share a name by chance."""
    return path.is_file() or (path / "tokenizer.json").is_file()
