"""The files of a HuggingFace tokenizer for a vocabulary."""

import json
from collections.abc import Sequence
from typing import Literal, get_args

from lengthmax._common.inputs import MODELS_OWN_RULE
from lengthmax.errors import InputError
from lengthmax.huggingface import byte_level
from lengthmax.huggingface.document import Json
from lengthmax.huggingface.own_format import own_pipeline
from lengthmax.huggingface.trie_regex import longest_match_regex
from lengthmax.huggingface.word_edge_regex import whole_words_regex
from lengthmax.tokenizer import Tokenizer

Format = Literal["transformers", "tokenizers"]
FORMATS: tuple[Format, ...] = get_args(Format)


def pipeline(tokenizer: Tokenizer, format: Format) -> Json:
    """The content of tokenizer.json."""
    if tokenizer.rule == MODELS_OWN_RULE:
        raise InputError(
            "a model's own tokenizer cannot be exported unless it has phrases: its folder is in "
            "HuggingFace's format"
        )
    if (tokenizer.rule, format) == ("words", "tokenizers"):
        raise InputError(
            "the format 'tokenizers' cannot express the rule 'words', which looks past the end of "
            "a token: use the format 'transformers'"
        )
    tokens = tokenizer.learned_tokens()
    # tokenizers 1.0 refuses a regex this large, but needs none: its WordPiece finds the longest
    # match in linear time. That of 0.x does not, so there the regex does the matching.
    regex = _token_regex(tokens, tokenizer.rule) if format == "transformers" else None
    return own_pipeline(tokens, list(tokenizer.special_tokens), tokenizer.rule, regex)


def _token_regex(tokens: list[bytes], rule: str) -> str | None:
    if rule == "words":
        return whole_words_regex(tokens)
    return longest_match_regex(map(byte_level.spell, tokens)) if rule == "longest" else None


def learned_texts(tokenizer: Tokenizer) -> Sequence[str]:
    """The tokens that lengthmax chose: phrases, or those of a Length-MAX vocabulary."""
    if tokenizer.rule == MODELS_OWN_RULE:
        return tokenizer.phrases
    return [token.decode() for token in tokenizer.learned_tokens()]


def special_roles(tokenizer: Tokenizer, eos_token: str | None) -> dict[str, str]:
    if tokenizer.phrases:
        return tokenizer.named_tokens | ({"eos_token": eos_token} if eos_token else {})
    # transformers would give a new id to a named token that is not special.
    specials = tokenizer.special_tokens
    named = {role: token for role, token in tokenizer.named_tokens.items() if token in specials}
    return {
        "bos_token": named.get("bos_token", tokenizer.decode([tokenizer.bos_id])),
        "eos_token": eos_token or named.get("eos_token", "<eot>"),
        "pad_token": named.get("pad_token", "<pad>"),
    }


def transformers_config(tokenizer: Tokenizer, eos_token: str | None) -> Json:
    """The content of tokenizer_config.json."""
    roles = special_roles(tokenizer, eos_token)
    others = [name for name in tokenizer.special_tokens if name not in roles.values()]
    return {
        "tokenizer_class": "PreTrainedTokenizerFast",
        "clean_up_tokenization_spaces": False,
        "model_input_names": ["input_ids", "attention_mask"],
        **roles,
        "additional_special_tokens": others,
        "lengthmax_vocabulary_id": tokenizer.id,
    }


def as_json(content: Json) -> str:
    return json.dumps(content, ensure_ascii=False, indent=2) + "\n"
