"""Where a record's documents are: under a key, or along a path such as `messages[].content`."""

import re
import shlex
from collections import Counter
from collections.abc import Collection, Iterable, Iterator, Sequence
from functools import lru_cache
from itertools import islice
from typing import Any

from lengthmax.corpus.errors import BadRecord, Fault, NoText

EACH = "[]"
ABSENT = object()
"""What a path reaches in an object that lacks its key."""
_WRONG_SHAPE = object()
_STEP = re.compile(r"\.|\[\]")
_NUMBER = re.compile(r"[\d.-]*")
_KINDS = {type(None): "null", bool: "true or false", list: "an array", dict: "an object"}
_COLUMNS_SHOWN = 12
_DEEPEST_SUGGESTION = 8
_ITEMS_SAMPLED = 50
_LONGEST_WORD = 12
_FEWEST_IDS = 4


class TextColumn:
    """`--text-column`. The rest of a path, as passed around here, is steps of `.key` and `[]`."""

    def __init__(self, name: str) -> None:
        self.name = name
        self.is_path = _STEP.search(name) is not None

    def step(self, keys: Collection[str], path: str) -> tuple[str, str] | None:
        """The key that `path` begins with, and the rest. The longest wins: keys can hold dots."""
        if not path.startswith("."):
            return None
        for wanted, rest in _divisions(path[1:]) if self.is_path else [(path[1:], "")]:
            if wanted in keys:
                return wanted, rest
            names = list(keys)
            if (at := find_name(names, wanted)) is not None:
                return names[at], rest
        return None

    def reach(self, record: Any) -> list[Any]:
        """The values that the path leads to."""
        path = f".{self.name}"
        begins_with_each = self.is_path and self.name.startswith(EACH)
        if begins_with_each and not (isinstance(record, dict) and self.step(record, path)):
            path = self.name
        values: list[Any] = []
        self._reach(record, path, values)
        return values

    def texts(self, record: Any) -> list[bytes]:
        """A record's documents. Nulls beside them, as in a chat's tool calls, are not a fault."""
        values = self.reach(record)
        texts = self.strings(values, record)
        if values and not texts:
            raise NoText(self.mismatch(values[0], [record]))
        return texts

    def strings(self, values: Iterable[Any], record: Any) -> list[bytes]:
        texts = []
        for value in values:
            if isinstance(value, str | bytes):
                texts.append(utf8(value))
            elif value is not None and value is not ABSENT:
                raise NoText(self.mismatch(value, [record]))
        return texts

    def mismatch(self, value: Any, records: Sequence[Any], *, are_rows: bool = False) -> str:
        """Why `value`, reached in one of `records`, is no document, and which path would do."""
        if value is None:
            return f"{self.name!r} is null"
        if value is ABSENT or value is _WRONG_SHAPE:
            objects = [record for record in records if isinstance(record, dict)]
            keys = list(dict.fromkeys(key for record in objects for key in record))
            problem = f"no column {self.name!r} (found {listed(keys) or 'none'})"
        else:
            problem = f"{self.name!r} is {_KINDS.get(type(value), 'a number')}, not a string"
            if isinstance(value, dict) and _is_numbered(value):
                problem += " (pandas' column layout, with a key for each row)"
        return f"{problem}; {advice(records, are_rows=are_rows)}"

    def _reach(self, value: Any, path: str, values: list[Any]) -> None:
        if not path or value is None:
            values.append(value)
            return
        value = _unpaired(value)
        if path.startswith(EACH) and isinstance(value, list | dict):
            for item in value.values() if isinstance(value, dict) else value:
                self._reach(item, path.removeprefix(EACH), values)
        elif not isinstance(value, dict):
            values.append(ABSENT if value == [] else _WRONG_SHAPE)
        elif step := self.step(value, path):
            self._reach(value[step[0]], step[1], values)
        else:
            values.append(ABSENT)


def advice(records: Sequence[Any], *, are_rows: bool = False) -> str:
    """Names the path to the most text in `records`, ready to paste into a shell.

    The keys of records that `are_rows` of a table are its columns, whatever they look like.
    """
    sizes: Counter[str] = Counter()
    with_words = set()
    for record in records:
        starts = [(f".{key}", cell) for key, cell in record.items()] if are_rows else [("", record)]
        for start, value in starts:
            for path, text in _strings(value, start, _DEEPEST_SUGGESTION):
                # Cap the weight of strings that are not words, so that a long id, hash or encoded
                # image is not suggested as the text.
                sizes[path] += len(text) if _is_words(text) else min(len(text), _LONGEST_WORD)
                with_words.update([path] if _is_words(text) else [])
    ranked = [path for path, _ in sizes.most_common(_ITEMS_SAMPLED) if path and path.isprintable()]
    if not ranked:
        return "choose the text with --text-column"
    # If the text itself cannot be read, roles or labels are no substitute for it.
    best = ranked[0]
    rivals = [path for path in ranked if path in with_words and sizes[path] * 2 > sizes[best]]
    for path in (path.removeprefix(".") for path in [best, *rivals]):
        if _works(TextColumn(path), records):
            return f"choose the text, as with --text-column {shlex.quote(path)}"
    return (
        f"--text-column {shlex.quote(best.removeprefix('.'))} reaches the most text, "
        "but also values of another shape"
    )


def find_name(names: Sequence[str], wanted: str) -> int | None:
    """The index of `wanted`. An exact match wins; failing that, case and padding are ignored."""
    loosely = wanted.strip().casefold()
    found = [at for at, name in enumerate(names) if name == wanted] or [
        at for at, name in enumerate(names) if name.strip().casefold() == loosely
    ]
    if len(found) > 1:
        rivals = listed([names[at] for at in found])
        raise Fault(f"several columns could be the text ({rivals}); name one in --text-column")
    return found[0] if found else None


def listed(names: Sequence[str]) -> str:
    more = ", ..." if len(names) > _COLUMNS_SHOWN else ""
    return ", ".join(repr(name[:30]) for name in names[:_COLUMNS_SHOWN]) + more


def holds_words(value: Any) -> bool:
    """Whether any string in it is more than a name or a number."""
    return any(_is_words(text) for _, text in _strings(value, "", _DEEPEST_SUGGESTION))


def utf8(text: str | bytes) -> bytes:
    try:
        return (text if isinstance(text, str) else text.decode()).encode()
    except UnicodeEncodeError as error:
        half = ord(error.object[error.start])
        raise BadRecord(f"half a surrogate pair (\\u{half:04x})") from None
    except UnicodeDecodeError:
        raise Fault("a text is not valid UTF-8") from None


@lru_cache(maxsize=64)
def _divisions(path: str) -> list[tuple[str, str]]:
    cuts = [len(path), *reversed([match.start() for match in _STEP.finditer(path)])]
    return [(path[:cut], path[cut:]) for cut in cuts]


def _strings(value: Any, path: str, depth: int) -> Iterator[tuple[str, str]]:
    """A sample of the strings in `value`, each after its path."""
    value = _unpaired(value)
    if isinstance(value, str) and not _NUMBER.fullmatch(value):
        yield path, value
    elif depth and isinstance(value, dict) and not _is_keyed_by_id(value):
        for key, item in value.items():
            yield from _strings(item, f"{path}.{key}", depth - 1)
    elif depth and isinstance(value, list | dict):
        for item in islice(value.values() if isinstance(value, dict) else value, _ITEMS_SAMPLED):
            yield from _strings(item, path + EACH, depth - 1)


def _is_words(text: str) -> bool:
    return " " in text or not text.isascii()


def _works(column: TextColumn, records: Sequence[Any]) -> bool:
    try:
        values = [value for record in records for value in column.reach(record)]
    except Fault:
        return False
    present = [value for value in values if value is not None and value is not ABSENT]
    return bool(present) and all(isinstance(value, str) for value in present)


def _is_numbered(value: dict[str, Any]) -> bool:
    return bool(value) and all(key.isdigit() for key in islice(value, _ITEMS_SAMPLED))


def _is_keyed_by_id(value: dict[str, Any]) -> bool:
    """Whether its members are many of one kind, so that a path to one would lose the others."""
    if len(value) < _FEWEST_IDS or _is_numbered(value):
        return _is_numbered(value)
    keys, items = zip(*islice(value.items(), _ITEMS_SAMPLED), strict=True)
    are_alike = all(isinstance(item, dict) and item.keys() == items[0].keys() for item in items)
    return are_alike or all(re.search(r"\d", key) for key in keys)


def _unpaired(value: Any) -> Any:
    """Arrow gives a map as a list of pairs."""
    if isinstance(value, list) and value and isinstance(value[0], tuple):
        return {str(key): item for key, item in value}
    return value
