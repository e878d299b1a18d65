"""Recognising an export: guess the vocabulary, export it again, and see if the two are the same."""

from lengthmax._common.inputs import Rule
from lengthmax.errors import InputError
from lengthmax.huggingface import byte_level
from lengthmax.huggingface.document import Json
from lengthmax.huggingface.own_format import BYTES, NORMALIZER, own_pipeline
from lengthmax.huggingface.pipeline import token_ids
from lengthmax.huggingface.results import ModelConfig, OwnExport
from lengthmax.huggingface.trie_regex import longest_match_regex
from lengthmax.huggingface.word_edge_regex import whole_words_regex

_BUILT_IN = ["<eot>", "<pad>"]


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
            # Building a regex is slow, and only that of the `words` rule starts with a group.
            if regex.startswith("(?:") and regex == whole_words_regex(tokens):
                return "words", regex
            return "longest", longest_match_regex(map(byte_level.spell, tokens))
    return "longest", None
