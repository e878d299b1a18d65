"""A model's tokenizer with phrases as a tokenizer.json, and the way back from that.

The pre-tokenizer is made to leave each phrase whole, and the BPE to look a whole word up before it
merges. A note in tokenizer_config.json says what was changed, so that the change can be undone.
"""

import hashlib
import json
from collections.abc import Sequence

from lengthmax.export.formats.regexes import escape, phrase_regex
from lengthmax.huggingface import steps
from lengthmax.huggingface.document import Json
from lengthmax.huggingface.steps import from_byte_level, to_byte_level

NOTE = "lengthmax_phrases"

# What the step `ByteLevel` splits words with, unless it is told not to.
_GPT2_WORD = r"'s|'t|'re|'ve|'m|'ll|'d| ?\p{L}+| ?\p{N}+| ?[^\s\p{L}\p{N}]+|\s+(?!\S)|\s+"
# Puts a space before a text that has none, as `ByteLevel` can, and does nothing else.
_PREFIX_SPACE = steps.metaspace("always", split=False) | {"replacement": " "}


def add_phrases(
    base: Json, phrases: Sequence[str], first_id: int, splitter: Json
) -> tuple[Json, Json]:
    """The content of tokenizer.json, and the note."""
    vocab = base["model"]["vocab"]
    # An added token that is not in the BPE's vocabulary gets the next free id, which the phrases
    # would change. Putting it into the vocabulary keeps its id.
    moved = {token["content"]: token["id"] for token in base["added_tokens"]}
    moved = {name: id for name, id in moved.items() if name not in vocab}
    new = {to_byte_level(phrase.encode()): id for id, phrase in enumerate(phrases, first_id)}
    by_id = dict(sorted((vocab | moved | new).items(), key=lambda entry: entry[1]))
    model = base["model"] | {"vocab": by_id, "ignore_merges": True}
    pipeline = base | {"pre_tokenizer": splitter, "model": model}
    changes = {
        "first_id": first_id,
        "moved_ids": list(moved.values()),
        "pre_tokenizer": base["pre_tokenizer"],
        "ignore_merges": base["model"].get("ignore_merges"),
    }
    return pipeline, changes | {"sha256": _digest(pipeline, changes)}


def remove_phrases(pipeline: Json, note: Json) -> tuple[Json, list[str]]:
    """The model's own pipeline and the phrases. An export that was edited is left as it is."""
    changes = {name: value for name, value in note.items() if name != "sha256"}
    if not note or note.get("sha256") != _digest(pipeline, changes):
        return pipeline, []
    first_id, moved, vocab = note["first_id"], set(note["moved_ids"]), pipeline["model"]["vocab"]
    if any(token["id"] >= first_id for token in pipeline["added_tokens"]):
        return pipeline, []
    own = {name: id for name, id in vocab.items() if id < first_id and id not in moved}
    model = pipeline["model"] | {"vocab": own, "ignore_merges": note["ignore_merges"]}
    if model["ignore_merges"] is None:
        del model["ignore_merges"]
    names = sorted((name for name, id in vocab.items() if id >= first_id), key=vocab.__getitem__)
    base = pipeline | {"pre_tokenizer": note["pre_tokenizer"], "model": model}
    return base, [from_byte_level(name).decode() for name in names]


def _digest(pipeline: Json, changes: Json) -> str:
    """Of all that undoing the change relies on. The other steps are taken as they are found."""
    model = pipeline["model"]
    facts = [changes, pipeline["pre_tokenizer"], model["vocab"], model.get("ignore_merges")]
    return hashlib.sha256(json.dumps(facts, sort_keys=True).encode()).hexdigest()


def pre_tokenizer(
    base: Json, phrases: Sequence[Sequence[str]], unreachable: Sequence[Sequence[str]]
) -> Json:
    """`base`, made to hand each phrase to the BPE as one word. See `_cuts` for `unreachable`."""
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
