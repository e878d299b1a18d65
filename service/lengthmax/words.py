"""What a word is under the `words` rule, and where a prompt and its answer join.

The engine's tables decide, and they never change.
"""

import re
from collections.abc import Iterable

from lengthmax import _engine
from lengthmax._common.inputs import utf8
from lengthmax.errors import InputError

WORD_CHARACTERS = tuple(_engine.WORD_CHARACTERS)
"""The first and last code point of each range of characters that are part of a word."""
WHITE_SPACE = tuple(_engine.WHITE_SPACE)


def character_class(ranges: Iterable[tuple[int, int]]) -> str:
    """What goes between the brackets of a regular expression that matches `ranges`."""
    return "".join(rf"\u{first:04x}-\u{last:04x}" for first, last in ranges)


_SPACE = character_class(WHITE_SPACE)
_WORD_CHARACTER = re.compile(f"[{character_class(WORD_CHARACTERS)}]")
_GAP = re.compile(f"[^{_SPACE}][{_SPACE}]+[^{_SPACE}]")

JOIN = re.compile(f"(?<=\n)(?=[^{_SPACE}])|(?<=[:.?!])(?= )")
"""Matches the empty string at each standard join: where a prompt usually ends.

If no token holds a join, the ids of the text up to it are a prefix of the ids of the whole.
"""


def is_word_character(char: str) -> bool:
    return _WORD_CHARACTER.fullmatch(char) is not None


def spans_words(token: str) -> bool:
    """Whether a token has several words: white space between two other characters."""
    return _GAP.search(token) is not None


def check_own_join(join: str) -> None:
    """A join is given as the character before it and, if that matters, the one after it."""
    utf8(join)
    if all(map(is_word_character, join)):
        raise InputError(
            f"the join {join!r} could lie inside a word: one of its characters must be a space, "
            "punctuation or a symbol"
        )
