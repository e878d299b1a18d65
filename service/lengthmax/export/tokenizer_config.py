"""An export's tokenizer_config.json, and what else its writers need to know of a tokenizer."""

import json
from collections.abc import Sequence

from lengthmax.huggingface.document import Json
from lengthmax.tokenizer import Tokenizer


def learned_texts(tokenizer: Tokenizer) -> Sequence[str]:
    """The tokens that lengthmax chose: phrases, or those of a Length-MAX vocabulary."""
    if tokenizer.kind == "huggingface":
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
