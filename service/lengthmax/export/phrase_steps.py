"""A model's pre-tokenizer, changed so that it hands each phrase to the BPE as one word."""

from collections.abc import Sequence

from lengthmax.export.phrase_regex import phrase_regex
from lengthmax.huggingface import steps
from lengthmax.huggingface.document import Json
from lengthmax.huggingface.trie_regex import escape

# What the step `ByteLevel` splits words with, unless it is told not to.
_GPT2_WORD = r"'s|'t|'re|'ve|'m|'ll|'d| ?\p{L}+| ?\p{N}+| ?[^\s\p{L}\p{N}]+|\s+(?!\S)|\s+"
# Puts a space before a text that has none, as `ByteLevel` can, and does nothing else.
_PREFIX_SPACE = steps.metaspace("always", split=False) | {"replacement": " "}


def pre_tokenizer(
    base: Json, phrases: Sequence[Sequence[str]], unreachable: Sequence[Sequence[str]]
) -> Json:
    """`base` is one that can take phrases. See `_cuts` for `unreachable`."""
    *before, last = base["pretokenizers"] if base["type"] == "Sequence" else [base]
    if last.get("use_regex", True):
        words = steps.split({"Regex": _GPT2_WORD})
        before += [_PREFIX_SPACE] if last["add_prefix_space"] else []
    else:
        words = before.pop()
    word = words["pattern"]["Regex"]
    if words["behavior"] == "Isolated":  # Then the text between two matches is a word too.
        word = rf"(?:{word})|(?:(?!{word})[\s\S])+"
    words = words | {"pattern": {"Regex": phrase_regex(word, phrases)}}
    to_bytes = steps.byte_level(regex=False)
    return steps.sequence("pretokenizers", *before, words, to_bytes, *_cuts(unreachable))


def _cuts(unreachable: Sequence[Sequence[str]]) -> list[Json]:
    """A step for the tokens that the model's merges never make, each given as those that they do.

    Looking up whole words would find such a token, so a word that spells one is cut into its parts.
    """
    parts = [
        rf"{escape(names[at])}(?<=\A{_joined(names[: at + 1])})(?={_joined(names[at + 1 :])}\z)"
        for names in unreachable
        for at in range(len(names) - 1)
    ]
    return [steps.split({"Regex": rf"\G(?:{'|'.join(parts)})"})] if parts else []


def _joined(names: Sequence[str]) -> str:
    return escape("".join(names))
