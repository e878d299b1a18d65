"""JSON values of any size and layout, in bounded memory.

The standard library parses whatever fits in a window. A longer array or object is stepped into,
and its members are parsed in the same way. Unlike the event parsers, this takes the NaN that
Python writes, refuses half a surrogate pair instead of replacing it, and knows the line.
"""

import json
import re
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

from lengthmax.corpus.errors import Fault

WINDOW_CHARS = 1 << 20
TOO_DEEP = "the JSON is nested too deeply"
TOO_LONG = object()
# No number is ever used. `len` is the fastest way to a stand-in that takes no memory of its own.
DECODER = json.JSONDecoder(parse_int=len, parse_float=len)
# Matches part of a JSON string, never ending inside an escape. The repeats are bounded because the
# regex engine uses memory for each one.
_STRETCH = re.compile(
    r'(?s)(?:[^"\\]+|\\[^u]|\\u[dD][89abAB]..\\u....|\\u(?![dD][89abAB])....){0,4096}'
)
_NOT_SPACE = re.compile(r"[^ \t\r\n\ufeff]")
_DEEPEST = 100
_RUN_CHARS = 1 << 14


@dataclass
class LongString:
    stretches: Iterator[str]


class JsonStream:
    def __init__(self, texts: Iterable[str]) -> None:
        self._texts = iter(texts)
        self._text, self._at, self._ended = "", 0, False
        self._line, self._counted = 1, 0
        self._run_end = 0

    @property
    def line(self) -> int:
        self._line += self._text.count("\n", self._counted, self._at)
        self._counted = self._at
        return self._line

    def peek(self) -> str:
        """The first character of what comes next. Empty at the end."""
        while not (found := _NOT_SPACE.search(self._text, self._at)):
            self._at = len(self._text)
            if self._ended:
                return ""
            self._fill()
        self._at = found.start()
        return found[0]

    def value(self) -> Any:
        """The next value, or `TOO_LONG` if it is to be taken with `fragments`."""
        first = self.peek()
        self._fill()
        try:
            value, self._at = DECODER.raw_decode(self._text, self._at)
        except json.JSONDecodeError as error:
            # The value may be broken rather than too long. If so, the caller finds out when it
            # reads the value piece by piece.
            if not self._ended and first in '[{"':
                return TOO_LONG
            self._at = error.pos
            raise self._broken(error.msg.removesuffix(" at")) from None
        except RecursionError:
            raise Fault(TOO_DEEP, self.line) from None
        return value

    def members(self) -> Iterator[str | None]:
        """Stops before each value of the object or array that comes next, and gives its key."""
        closer = "}" if self.peek() == "{" else "]"
        self._at += 1
        more = self.peek() != closer
        while more:
            yield self._key() if closer == "}" else None
            if more := self.peek() != closer:
                self._expect(",")
        self._at += 1

    def fragments(self, depth: int = 0) -> Iterator[Any]:
        """A value that is too long, as copies of it that each hold a member or a few items."""
        if self.peek() == '"':
            string = LongString(self._stretches())
            yield string
            for _ in string.stretches:
                pass
            return
        if depth > _DEEPEST:
            raise Fault(TOO_DEEP, self.line)
        for key in self.members():
            if key is None and (items := self._run_of_items()):
                yield items
                continue
            value = self.value()
            for fragment in self.fragments(depth + 1) if value is TOO_LONG else [value]:
                yield [fragment] if key is None else {key: fragment}

    def _run_of_items(self) -> list[Any]:
        """An array's next items in one call, which is far faster for a million numbers.

        Empty if the comma chosen to end the run is not between two items. Then the caller takes
        the items up to there one at a time.
        """
        items: list[Any] = []
        if self._at > self._run_end:
            self._fill()
            self._run_end = self._at + _RUN_CHARS
            comma = self._text.rfind(",", self._at, self._run_end)
            with suppress(json.JSONDecodeError, RecursionError):
                items = DECODER.decode(f"[{self._text[self._at : max(comma, 0)]}]")
            if items:
                self._at = self._run_end = comma
        return items

    def _key(self) -> str:
        key = self.value() if self.peek() == '"' else None
        if not isinstance(key, str):
            raise self._broken("Expecting a key")
        self._expect(":")
        return key

    def _stretches(self) -> Iterator[str]:
        self._at += 1
        self._fill()
        while not self._text.startswith('"', self._at):
            match = _STRETCH.match(self._text, self._at)
            if not (match and match[0]):
                raise self._broken("Broken or unterminated string")
            try:
                stretch = json.loads(f'"{match[0]}"')
            except json.JSONDecodeError as error:
                self._at += max(error.pos - 1, 0)
                raise self._broken(error.msg.removesuffix(" at")) from None
            self._at = match.end()
            yield stretch
            self._fill()
        self._at += 1

    def _expect(self, mark: str) -> None:
        if self.peek() != mark:
            raise self._broken(f"Expecting {mark!r}")
        self._at += 1

    def _broken(self, why: str) -> Fault:
        is_cut = self._ended and (why.startswith("Unterminated") or self._at >= len(self._text))
        return Fault("the JSON is cut short" if is_cut else f"not valid JSON ({why})", self.line)

    def _fill(self) -> None:
        if self._ended or len(self._text) - self._at >= WINDOW_CHARS:
            return
        self._line = self.line
        self._run_end -= self._at
        parts = [self._text[self._at :]]
        size = len(parts[0])
        while size < 2 * WINDOW_CHARS and not self._ended:
            text = next(self._texts, None)
            self._ended = text is None
            parts.append(text or "")
            size += len(parts[-1])
        self._text, self._at, self._counted = "".join(parts), 0, 0
