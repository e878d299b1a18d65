"""The files of a HuggingFace tokenizer, assembled from parts that their library already has.

Text is respelled in the byte-level alphabet by a normalizer, split by whichever stock model
follows the vocabulary's rule, and read back by the byte-level decoder.
"""

import json
from pathlib import Path
from typing import Any, Literal, get_args

from lengthmax import byte_level
from lengthmax.errors import InputError
from lengthmax.export.trie_regex import longest_match_regex
from lengthmax.files import StrPath, write_atomically
from lengthmax.tokenizer import Tokenizer

Format = Literal["transformers", "tokenizers"]
FORMATS: tuple[Format, ...] = get_args(Format)

Json = dict[str, Any]

# Worse than spelling out any special token byte by byte, so that Unigram never picks one.
_NEVER_CHOSEN = -1e6
# WordPiece gives up on a longer "word", and here the whole text is one word.
_LONGEST_TEXT = 2**32 - 1


def export(tokenizer: Tokenizer, folder: StrPath, format: Format = "transformers") -> list[Path]:
    """Write `tokenizer` into `folder` and return the files written.

    "transformers" is for `AutoTokenizer` and tokenizers 0.x, "tokenizers" for tokenizers 1.0.
    """
    if format not in FORMATS:
        raise InputError(f"unknown format {format!r}: choose from {', '.join(FORMATS)}")
    files = {"tokenizer.json": _pipeline(tokenizer, format)}
    if format == "transformers":
        files["tokenizer_config.json"] = _transformers_config(tokenizer)

    Path(folder).mkdir(parents=True, exist_ok=True)
    for name, content in files.items():
        text = json.dumps(content, ensure_ascii=False, indent=2) + "\n"
        write_atomically(Path(folder, name), text.encode())
    return [Path(folder, name) for name in files]


def _pipeline(tokenizer: Tokenizer, format: Format) -> Json:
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
        regex = longest_match_regex(map(byte_level.spell, tokenizer.learned_tokens()))
        pre_tokenizer = {
            "type": "Split",
            "pattern": {"Regex": regex},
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


def _transformers_config(tokenizer: Tokenizer) -> Json:
    roles = {
        "bos_token": tokenizer.decode([tokenizer.bos_id]),
        "eos_token": tokenizer.decode([tokenizer.eot_id]),
        "pad_token": tokenizer.decode([tokenizer.pad_id]),
    }
    others = [name for name in tokenizer.special_tokens if name not in roles.values()]
    return {
        "tokenizer_class": "PreTrainedTokenizerFast",
        "clean_up_tokenization_spaces": False,
        "model_input_names": ["input_ids", "attention_mask"],
        **roles,
        "additional_special_tokens": others,
        "lengthmax_vocabulary_id": tokenizer.id,
    }
