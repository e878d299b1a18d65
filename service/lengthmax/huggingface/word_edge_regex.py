"""The `words` rule, written as a regular expression over the byte-level alphabet."""

from collections import defaultdict
from collections.abc import Iterable
from functools import cache

from lengthmax.huggingface import byte_level
from lengthmax.huggingface.trie_regex import phrases_first_regex
from lengthmax.words import WORD_CHARACTERS, spans_words


def whole_words_regex(tokens: Iterable[bytes]) -> str:
    """A pattern that matches the spelling of the token that the rule takes at a position.

    Only a token of several words is barred from ending inside a word. If such a token and one of a
    single word both match, the former is the longer, so those of several words are tried first.
    One assertion follows their trie. When it fails, the regex engine backs up to a shorter token.

    The text must not change, because an export is recognised by comparing its regex with this.
    """
    phrases: list[str] = []
    others: list[str] = []
    for token in tokens:
        (phrases if spans_words(token.decode()) else others).append(byte_level.spell(token))
    return phrases_first_regex(phrases, _not_inside_word(), others)


@cache
def _not_inside_word() -> str:
    by_width = defaultdict(list)
    for first, last in WORD_CHARACTERS:
        for character in map(chr, range(first, last + 1)):
            by_width[len(character.encode())].append(character.encode())
    # One pattern for each width in bytes, because a lookbehind must have a fixed length.
    patterns = [_any_of(characters) for characters in by_width.values()]
    behind = "|".join(f"(?<={pattern})" for pattern in patterns)
    return f"(?!(?={'|'.join(patterns)})(?:{behind}))"


def _any_of(strings: list[bytes]) -> str:
    """A pattern for strings of one length. First bytes with the same endings share a class.

    No byte of a word character is spelled as a character that a class would need escaped.
    """
    if strings == [b""]:
        return ""
    endings = defaultdict(list)
    for string in strings:
        endings[string[:1]].append(string[1:])
    firsts: dict[tuple[bytes, ...], bytes] = defaultdict(bytes)
    for first, rests in endings.items():
        firsts[tuple(rests)] += first
    return "|".join(
        f"[{byte_level.spell(heads)}]{_grouped(_any_of(list(rests)))}"
        for rests, heads in firsts.items()
    )


def _grouped(pattern: str) -> str:
    return f"(?:{pattern})" if "|" in pattern else pattern
