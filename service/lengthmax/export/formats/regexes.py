"""The rules `longest` and `words`, and phrases, as regexes for a backtracking engine."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from functools import cache
from itertools import groupby
from operator import itemgetter

from lengthmax.huggingface.steps import to_byte_level
from lengthmax.words import WORD_CHARACTERS, spans_words

_ESCAPES = {ord(character): f"\\{character}" for character in r"\.+*?()|[]{}^$"}

# Among more words than this, narrowing down by their last letters is faster than trying each.
_MOST_TRIED_IN_TURN = 3


def escape(text: str) -> str:
    return text.translate(_ESCAPES)


def longest_match_regex(words: Iterable[str]) -> str:
    """A pattern that matches the longest of `words` at a position, or else one character."""
    trie = _trie_regex(words)
    return f"{trie}|." if trie else "."


def _trie_regex(words: Iterable[str]) -> str:
    """A pattern that matches any of `words`, and tries the longest first.

    A flat alternation would try every word at every position. Shaped as a trie, it reads each
    character once, and its greedy `?` backs up to the last word that it passed.
    """
    return "|".join(_branches(sorted(words)))


def _branches(words: list[str]) -> list[str]:
    """One alternative for each first character of the sorted, non-empty `words`."""
    groups = [list(group) for _, group in groupby(words, key=itemgetter(0))]
    # A regex engine tries alternatives in order. A character that starts many words is probably
    # common in text, so it goes first.
    groups.sort(key=len, reverse=True)
    return [_branch(group) for group in groups]


def _branch(words: list[str]) -> str:
    stem = _common_prefix(words[0], words[-1])
    pattern = escape(stem)
    if endings := [word[len(stem) :] for word in words if word != stem]:
        pattern += f"(?:{'|'.join(_branches(endings))})"
        if words[0] == stem:
            pattern += "?"
    return pattern


def _common_prefix(first: str, last: str) -> str:
    while not last.startswith(first):
        first = first[:-1]
    return first


def whole_words_regex(tokens: Iterable[bytes]) -> str:
    """A pattern that matches the spelling of the token that `words` takes at a position.

    Only a token of several words is barred from ending inside a word. If such a token and one of a
    single word both match, the former is the longer, so those of several words are tried first.
    One assertion follows their trie. When it fails, the regex engine backs up to a shorter token.

    The text must not change, because an export is recognised by comparing its regex with this.
    """
    phrases: list[str] = []
    others: list[str] = []
    for token in tokens:
        (phrases if spans_words(token.decode()) else others).append(to_byte_level(token))
    if not phrases:
        # The group changes no match. It tells a reader of the pattern which rule it came from.
        return f"(?:{longest_match_regex(others)})"
    return f"(?:{_trie_regex(phrases)}){_not_inside_word()}|{longest_match_regex(others)}"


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
        f"[{to_byte_level(heads)}]{_grouped(_any_of(list(rests)))}"
        for rests, heads in firsts.items()
    )


def _grouped(pattern: str) -> str:
    return f"(?:{pattern})" if "|" in pattern else pattern


def phrase_regex(word: str, phrases: Iterable[Sequence[str]]) -> str:
    r"""A regex that matches the longest of `phrases`, each given as its words, or else one `word`.

    No word is spelled out to be matched, because only the model's regex knows where one ends:
    `" the"` is no word of `" then"`, and under some regexes none of `" the's"`. So that regex takes
    each word, and a look back to the start of the match, `\G`, asks whether the words so far begin
    a phrase. For `" of the"` alone, the pattern is in effect

        WORD (?: (?<=\G of) WORD (?<=\G of the) )?
    """
    whole = {tuple(words) for words in phrases if len(words) > 1}
    beginnings = {words[:count] for words in whole for count in range(1, len(words) + 1)}
    # For each run of words: the words that may come next, and the pattern for the rest after each.
    following: dict[tuple[str, ...], dict[str, str]] = defaultdict(dict)
    for run in sorted(beginnings, key=lambda run: (-len(run), run)):
        pattern = rf"(?<=\G{escape(''.join(run))})"
        if run in following:
            longer = rf"\g<word>{_choice(following.pop(run))}"
            pattern += f"(?:{longer})?" if run in whole else longer
        following[run[:-1]][run[-1]] = pattern
    first_word = f"(?<word>(?>{word}))"
    return f"{first_word}{_choice(following[()])}?" if whole else first_word


def _choice(patterns: dict[str, str], known: int = 0) -> str:
    """A group of the `patterns`, for words that share their last `known` characters."""
    if len(patterns) <= _MOST_TRIED_IN_TURN:
        return f"(?:{'|'.join(patterns.values())})"
    by_ending: dict[str, dict[str, str]] = defaultdict(dict)
    for word, pattern in patterns.items():
        by_ending[word[-known - 1 :]][word] = pattern
    branches = (
        f"(?<={escape(ending)}){_choice(group, known + 1)}" if len(group) > 1 else _choice(group)
        for ending, group in sorted(by_ending.items(), key=lambda entry: -len(entry[1]))
    )
    return f"(?:{'|'.join(branches)})"
