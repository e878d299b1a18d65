"""Reading a JSON request, with an error that names the field for every mistake."""

import json
from typing import Any, TypeVar

from lengthmax.errors import InputError
from lengthmax.server.errors import TooLargeError

T = TypeVar("T")

# Parsed, a string, list or object takes tens of times the memory of its JSON. No real request
# has more than a handful.
_MAX_CONTAINERS = 100_000
# The parser holds the GIL, and so stalls probes, except while it runs a hook written in Python.
_LARGEST_PARSED_AT_ONCE = 1 << 20
_YIELDING_HOOKS: dict[str, Any] = {
    "parse_int": lambda digits: int(digits),
    "parse_float": lambda digits: float(digits),
}
_TYPE_NAMES: dict[type, str] = {str: "a string", bool: "true or false", list: "a list"}


class JsonBody:
    """Fields that nobody asks for are ignored, as vLLM ignores them."""

    def __init__(self, body: bytes) -> None:
        if len(body) > _MAX_CONTAINERS and _has_too_many_containers(body):
            raise TooLargeError(f"the body has over {_MAX_CONTAINERS:,} strings, lists or objects")
        hooks = _YIELDING_HOOKS if len(body) > _LARGEST_PARSED_AT_ONCE else {}
        try:
            self._fields: dict[str, Any] = json.loads(body.decode("utf-8-sig"), **hooks)
        except (ValueError, RecursionError) as error:
            raise InputError(f"the body is not valid JSON: {error}") from None
        if not isinstance(self._fields, dict):
            raise InputError("the body must be a JSON object")

    def __contains__(self, name: str) -> bool:
        return self._fields.get(name) is not None

    def get(self, name: str, kind: type[T], default: T | None = None) -> T:
        """A field without a `default` is required. Null stands for absent."""
        value = self._fields[name] if name in self else default
        if not isinstance(value, kind):
            problem = "is required and must be" if value is None else "must be"
            raise InputError(f"`{name}` {problem} {_TYPE_NAMES[kind]}")
        return value


def _has_too_many_containers(body: bytes) -> bool:
    unescaped = body.replace(b"\\\\", b"").replace(b'\\"', b"")
    if unescaped.count(b'"') > 2 * _MAX_CONTAINERS:
        return True
    outside_strings = b"".join(unescaped.split(b'"')[::2])
    return outside_strings.count(b"[") + outside_strings.count(b"{") > _MAX_CONTAINERS
