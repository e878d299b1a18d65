"""What a word is under the `words` rule. The engine's tables decide, and they never change."""

import re
from collections.abc import Iterable

from lengthmax import _engine

WORD_CHARACTERS = tuple(_engine.WORD_CHARACTERS)
"""The first and last code point of each range of characters that are part of a word."""
WHITE_SPACE = tuple(_engine.WHITE_SPACE)


def character_class(ranges: Iterable[tuple[int, int]]) -> str:
    """What goes between the brackets of a regular expression that matches `ranges`."""
    return "".join(rf"\u{first:04x}-\u{last:04x}" for first, last in ranges)


_SPACE = character_class(WHITE_SPACE)
_WORD_CHARACTER = re.compile(f"[{character_class(WORD_CHARACTERS)}]")
_GAP = re.compile(f"[^{_SPACE}][{_SPACE}]+[^{_SPACE}]")


def is_word_character(char: str) -> bool:
    return _WORD_CHARACTER.fullmatch(char) is not None


def spans_words(token: str) -> bool:
    """Whether a token has several words: white space between two other characters."""
    return _GAP.search(token) is not None
