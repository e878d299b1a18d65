"""The files of a HuggingFace tokenizer, assembled from parts that their library already has.

Text is respelled in the byte-level alphabet by a normalizer, split by whichever stock model
follows the vocabulary's rule, and read back by the byte-level decoder.
"""

from typing import Any, Literal, get_args

from lengthmax import byte_level
from lengthmax.errors import InputError
from lengthmax.export.trie_regex import longest_match_regex
from lengthmax.export.word_edge_regex import whole_words_regex
from lengthmax.tokenizer import Tokenizer

Format = Literal["transformers", "tokenizers"]
FORMATS: tuple[Format, ...] = get_args(Format)

Json = dict[str, Any]

# Worse than spelling out any special token byte by byte, so that Unigram never picks one.
_NEVER_CHOSEN = -1e6
# WordPiece gives up on a longer "word", and here the whole text is one word.
_LONGEST_TEXT = 2**32 - 1


def pipeline(tokenizer: Tokenizer, format: Format) -> Json:
    """The content of tokenizer.json."""
    if (tokenizer.rule, format) == ("words", "tokenizers"):
        raise InputError(
            "the format 'tokenizers' cannot express the rule 'words', which looks past the end of "
            "a token: use the format 'transformers'"
        )
    spellings = _spellings(tokenizer)
    pre_tokenizer = None
    if tokenizer.rule == "fewest":
        model = _unigram(tokenizer, spellings)
    elif format == "tokenizers":
        # tokenizers 1.0 refuses a regex this large. Its WordPiece is linear, which 0.x's is not.
        model = _lookup("WordPiece", spellings) | {
            "continuing_subword_prefix": "",
            "max_input_chars_per_word": _LONGEST_TEXT,
        }
    else:
        model = _lookup("WordLevel", spellings)
        pre_tokenizer = {
            "type": "Split",
            "pattern": {"Regex": _token_regex(tokenizer)},
            "behavior": "Isolated",
            "invert": False,
        }
    return {
        "version": "1.0",
        "truncation": None,
        "padding": None,
        "added_tokens": [_added_token(*special) for special in tokenizer.special_tokens.items()],
        "normalizer": {"type": "ByteLevel"},
        "pre_tokenizer": pre_tokenizer,
        "post_processor": _post_processor(tokenizer),
        "decoder": {
            "type": "ByteLevel",
            "add_prefix_space": False,
            "trim_offsets": False,
            "use_regex": False,
        },
        "model": model,
    }


def _token_regex(tokenizer: Tokenizer) -> str:
    if tokenizer.rule == "words":
        return whole_words_regex(tokenizer.learned_tokens())
    return longest_match_regex(map(byte_level.spell, tokenizer.learned_tokens()))


def _spellings(tokenizer: Tokenizer) -> list[str]:
    """Every token by id. Special tokens are matched before the normalizer, so keep their names."""
    spellings = [byte_level.spell(tokenizer.token_bytes(id)) for id in range(tokenizer.vocab_size)]
    for name, id in tokenizer.special_tokens.items():
        spelled_bytes = byte_level.read(name)
        if spelled_bytes != name.encode() or len(spelled_bytes) == 1:
            raise InputError(
                f"the special token {name!r} cannot be exported: HuggingFace tokenizers would "
                f"take it for the byte-level spelling of {spelled_bytes!r}"
            )
        spellings[id] = name
    return spellings


def _lookup(model: str, spellings: list[str]) -> Json:
    vocabulary = {spelling: id for id, spelling in enumerate(spellings)}
    # The field is required, but every byte is a token, so nothing is ever unknown.
    return {"type": model, "unk_token": "<pad>", "vocab": vocabulary}


def _unigram(tokenizer: Tokenizer, spellings: list[str]) -> Json:
    """With equal scores the likeliest split is the shortest, and their ties fall as ours do."""
    scored = [
        (spelling, _NEVER_CHOSEN if spelling in tokenizer.special_tokens else -1.0)
        for spelling in spellings
    ]
    return {"type": "Unigram", "unk_id": None, "byte_fallback": False, "vocab": scored}


def _added_token(name: str, id: int) -> Json:
    exact_match = dict.fromkeys(["single_word", "lstrip", "rstrip", "normalized"], False)
    return {"id": id, "content": name, "special": True, **exact_match}


def _post_processor(tokenizer: Tokenizer) -> Json | None:
    """Start each text with <bos>, if the vocabulary has that token."""
    if "<bos>" not in tokenizer.special_tokens:
        return None

    def template(text: str, type_id: int) -> list[Json]:
        return [
            {"SpecialToken": {"id": "<bos>", "type_id": type_id}},
            {"Sequence": {"id": text, "type_id": type_id}},
        ]

    return {
        "type": "TemplateProcessing",
        "single": template("A", 0),
        "pair": template("A", 0) + template("B", 1),
        "special_tokens": {
            "<bos>": {"id": "<bos>", "ids": [tokenizer.bos_id], "tokens": ["<bos>"]}
        },
    }


def special_roles(tokenizer: Tokenizer, eos_token: str | None) -> dict[str, str]:
    return {
        "bos_token": tokenizer.decode([tokenizer.bos_id]),
        "eos_token": eos_token or tokenizer.decode([tokenizer.eot_id]),
        "pad_token": tokenizer.decode([tokenizer.pad_id]),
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
