"""Joins: the places where a prompt usually ends and its answer begins.

If no token holds a join, the ids of the text up to it are a prefix of the ids of the whole.
"""

import re

from lengthmax.errors import InputError
from lengthmax.inputs import utf8
from lengthmax.words import WHITE_SPACE, character_class, is_word_character

JOIN = re.compile(f"(?<=\n)(?=[^{character_class(WHITE_SPACE)}])|(?<=[:.?!])(?= )")
"""Matches the empty string at each standard join."""


def check_own_join(join: str) -> None:
    """A join is given as the character before it and, if that matters, the one after it."""
    utf8(join)
    if all(map(is_word_character, join)):
        raise InputError(
            f"the join {join!r} could lie inside a word: one of its characters must be a space, "
            "punctuation or a symbol"
        )
