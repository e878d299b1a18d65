"""Recognising an export: guess the vocabulary, export it again, and see if the two are the same."""

import hashlib
import re

from lengthmax import byte_level
from lengthmax.errors import InputError
from lengthmax.huggingface.document import Json
from lengthmax.huggingface.own_format import BYTES, NORMALIZER, own_pipeline
from lengthmax.huggingface.pipeline import token_ids
from lengthmax.huggingface.results import ModelConfig, OwnExport
from lengthmax.huggingface.trie_regex import longest_match_regex, phrases_first_regex
from lengthmax.inputs import Rule

_BUILT_IN = ["<eot>", "<pad>"]

# The `words` rule is defined by tables in the engine, which never change. These two stand in for
# them: what makes a token a phrase, and the hash of the assertion that no word is cut.
_SPACE = r"\t-\r \x85\xa0\u1680\u2000-\u200a\u2028\u2029\u202f\u205f\u3000"
_GAP = re.compile(f"[^{_SPACE}][{_SPACE}]+[^{_SPACE}]")
_WORD_EDGE_SHA256 = "f70c972477ffd28d1753b778e2b7979f03087e6197a9677ea71be2ce1b3c3159"


def resembles_export(pipeline: Json) -> bool:
    return bool(pipeline["normalizer"] == NORMALIZER and pipeline["model"]["type"] != "BPE")


def recognise(pipeline: Json, config: ModelConfig) -> OwnExport | None:
    """The vocabulary of which `pipeline` is the unmodified export, if there is one."""
    specials = [token["content"] for token in pipeline["added_tokens"]]
    if not resembles_export(pipeline) or specials[: len(_BUILT_IN)] != _BUILT_IN:
        return None
    ids = token_ids(pipeline["model"])
    spellings = sorted(ids, key=ids.__getitem__)[BYTES + len(specials) :]
    tokens = [byte_level.read(spelling) for spelling in spellings]
    if not all(tokens):
        return None
    try:
        rule, regex = _rule(pipeline, tokens)
        if own_pipeline(tokens, specials, rule, regex) == pipeline:
            return OwnExport(tokens, specials[len(_BUILT_IN) :], rule, config)
    except (InputError, UnicodeDecodeError, RecursionError):
        pass  # No vocabulary that can be exported has such tokens.
    return None


def _rule(pipeline: Json, tokens: list[bytes]) -> tuple[Rule, str | None]:
    """The only rule that can have given `pipeline`, and the regex that it would have."""
    match pipeline:
        case {"model": {"type": "Unigram"}}:
            return "fewest", None
        case {"pre_tokenizer": {"pattern": {"Regex": str(regex)}}}:
            if _follows_words_rule(regex, tokens):
                return "words", regex
            return "longest", longest_match_regex(map(byte_level.spell, tokens))
    return "longest", None


def _follows_words_rule(regex: str, tokens: list[bytes]) -> bool:
    if not regex.startswith("(?:"):
        return False
    phrases: list[str] = []
    others: list[str] = []
    for token in tokens:
        (phrases if _GAP.search(token.decode()) else others).append(byte_level.spell(token))
    # No token is spelled with a space, so one can mark the assertion's place.
    before, place, after = phrases_first_regex(phrases, " ", others).partition(" ")
    if not place:
        return regex == before
    edge = regex[len(before) : -len(after)]
    is_ours = hashlib.sha256(edge.encode()).hexdigest() == _WORD_EDGE_SHA256
    return is_ours and regex == before + edge + after
