r"""A regex that matches the longest phrase at a position, or else one word of a model's regex.

No word is spelled out to be matched, because only the model's regex knows where one ends: `" the"`
is no word of `" then"`, and under some regexes none of `" the's"`. So that regex takes each word,
and a look back to the start of the match, `\G`, asks whether the words so far begin a phrase. For
`" of the"` alone, the pattern is in effect

    WORD (?: (?<=\G of) WORD (?<=\G of the) )?
"""

from collections import defaultdict
from collections.abc import Iterable, Sequence

from lengthmax.huggingface.trie_regex import escape

# Among more words than this, narrowing down by their last letters is faster than trying each.
_MOST_TRIED_IN_TURN = 3


def phrase_regex(word: str, phrases: Iterable[Sequence[str]]) -> str:
    """`word` matches one word. Each of `phrases` is given as its words."""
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
