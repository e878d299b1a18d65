"""A caller's chat as JSON, in which the engine and the server take it."""

import dataclasses
import json
from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias

from lengthmax._common.inputs import utf8
from lengthmax.errors import InputError

Messages: TypeAlias = Sequence[Any]
"""Each a mapping with a `role` and its `content`, or a dataclass or pydantic model of one."""
Tools: TypeAlias = Sequence[Mapping[str, Any]] | None
"""Each the JSON schema of a function."""


def as_json(name: str, value: object) -> str:
    """`value` as JSON, with its keys in their order. Errors call it `name`."""
    try:
        text = json.dumps(value, ensure_ascii=False, separators=(",", ":"), default=_plain)
        utf8(text)
    except TypeError as error:
        raise TypeError(f"{name} cannot be written as JSON: {error}") from None
    except InputError:
        raise InputError(
            f"{name}: a string has a lone surrogate, which UTF-8 cannot hold"
        ) from None
    except (ValueError, RecursionError):
        raise InputError(f"{name}: a list or a mapping is nested too deeply") from None
    return text


def is_continued(continue_final_message: object) -> bool:
    """Refuse a string, which transformers would read as the name of a field to continue."""
    if isinstance(continue_final_message, str):
        raise InputError("continue_final_message must be true or false: only `content` can go on")
    return bool(continue_final_message)


def _plain(value: Any) -> object:
    """Convert a value that transformers accepts in a chat, but that JSON has no type for."""
    if isinstance(value, Mapping):
        return dict(value)
    if dataclasses.is_dataclass(value) and not isinstance(value, type):
        return {field.name: getattr(value, field.name) for field in dataclasses.fields(value)}
    if hasattr(value, "model_dump"):
        return value.model_dump()
    if getattr(value, "ndim", None) == 0:
        return value.item()
    if callable(value):
        raise TypeError("give a function as its JSON schema")
    raise TypeError(f"there is a {type(value).__name__} in it; image and audio parts are refused")
