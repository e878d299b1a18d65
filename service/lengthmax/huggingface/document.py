"""JSON that others wrote, read so that every complaint names the file and the field."""

import json
from dataclasses import dataclass
from typing import Any, TypeVar

from lengthmax._common.text_files import as_text
from lengthmax.errors import VocabularyError, printable

T = TypeVar("T")
Json = dict[str, Any]

_LFS_POINTER = b"version https://git-lfs"
_KINDS: dict[type, str] = {
    bool: "true or false",
    int: "a whole number",
    str: "a string",
    list: "a list",
    dict: "an object",
}


@dataclass(frozen=True)
class Document:
    """A JSON object in the file `name`."""

    name: str
    content: Json

    @classmethod
    def parse(cls, name: str, data: bytes) -> "Document":
        refuse_pointer(name, data)
        text = as_text(data, name, VocabularyError)
        try:
            content = json.loads(text)
        except (ValueError, RecursionError) as error:
            raise fault(name, f"is not valid JSON: {error}") from None
        if not isinstance(content, dict):
            raise fault(name, "must hold a JSON object")
        return cls(name, content)

    def get(self, key: str, kind: type[T]) -> T | None:
        """A field, which may be missing or null."""
        value = self.content.get(key)
        return None if value is None else self.check(key, value, kind)

    def require(self, key: str, kind: type[T]) -> T:
        return self.check(key, self.content.get(key), kind)

    def part(self, key: str) -> "Document":
        """The object in a field: an empty one if the field is missing or null."""
        return Document(self.name, self.get(key, dict) or {})

    def check(self, key: str, value: object, kind: type[T]) -> T:
        """`value`, which was found in or under the field `key`."""
        if not isinstance(value, kind):
            raise fault(self.name, f"has {value!r:.40} in `{key:.40}`, not {_KINDS[kind]}")
        return value


def refuse_pointer(name: str, data: bytes) -> None:
    if data.startswith(_LFS_POINTER):
        raise fault(name, "is a Git LFS pointer: fetch its content with `git lfs pull`")


def fault(name: str, cause: str) -> VocabularyError:
    return VocabularyError(printable(f"{name} {cause}"))
