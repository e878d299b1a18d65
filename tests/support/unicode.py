"""Seeded texts that go where prose does not: all of Unicode, and the corners of word patterns."""

import random
import sys
import unicodedata
from functools import cache

# What the patterns that split words, and normalizers, treat in ways of their own.
PIECES = [
    *" \t\n\r\v\f\0\x1c\x1f\x7f\x85\xa0\xad\u1680\u180e\u2003\u200b\u200d\u2028\u3000\ufeff\ufffd",
    *[
        "  ",
        "   ",
        "\r\n",
        "\n\n",
        " \n",
        "'",
        "’",
        "/",
        "//",
        ".",
        "...",
        "-",
        "--",
        "_",
        "$",
        "!",
    ],
    *["'s", "'S", "'ſ", "'t", "'re", "'RE", "'ve", "'m", "'ll", "'lL", "'d", "'r", "'l"],
    *["a", "Z", "the", " the", "The", "HTML", "camelCase", "é", "É", "ß", "ǅ", "ʰ", "ª", "İ", "ﬁ"],
    *["0", "12", "345", "67890", "²", "½", "Ⅷ", "٣", "９", "〇"],
    *"\u0301\u0327\u093f\u20dd\ufe0f\u1100\u1161\u11a8\u212b\u0958",
    *"東龥龦ぁゟ゠ー・한ก🙂𝔘Ⓐ€▁Ġ",
]


@cache
def all_characters():
    return "".join(chr(code) for code in range(sys.maxunicode + 1) if not 0xD800 <= code < 0xE000)


@cache
def varied_characters():
    """All but the long runs of one kind, of which the ends are kept.

    Unassigned code points are kept where a newer Unicode than Python's may have put letters.
    """
    everything = all_characters()
    kinds = [unicodedata.category(character) for character in everything]
    return "".join(
        character
        for at, character in enumerate(everything)
        if not at % 64
        or len(set(kinds[max(at - 1, 0) : at + 2])) > 1
        or (character < "\U00020000" and not ("\u3400" <= character < "\uf900"))
    )


def in_runs(text, size):
    return [text[start : start + size] for start in range(0, len(text), size)]


def jumbles(count, extra=(), seed=0):
    """Short texts of `PIECES` and `extra`, with a few random characters among them."""
    rng, pieces = random.Random(seed), [*PIECES, *extra]

    def jumble():
        # Few pieces to a text, so that each is often next to itself and to the others.
        few = [*rng.sample(pieces, rng.randint(1, 8)), rng.choice(varied_characters()), " "]
        return "".join(rng.choices(few, k=rng.randint(1, 40)))

    return [jumble() for _ in range(count)]
