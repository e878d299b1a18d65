"""A lengthmax vocabulary as a tokenizer.json, assembled from parts that their library already has.

Text is respelled in the byte-level alphabet by a normalizer, split by whichever stock model
follows the vocabulary's rule, and read back by the byte-level decoder.
"""

from collections.abc import Sequence
from typing import Literal

from lengthmax._common.inputs import Rule
from lengthmax.errors import InputError
from lengthmax.export.formats.regexes import longest_match_regex, whole_words_regex
from lengthmax.huggingface import steps
from lengthmax.huggingface.document import Json
from lengthmax.huggingface.steps import from_byte_level, to_byte_level

Format = Literal["transformers", "tokenizers"]

BYTES = 256
NORMALIZER = {"type": "ByteLevel"}

# Worse than spelling out any special token byte by byte, so that Unigram never picks one.
_NEVER_CHOSEN = -1e6
# WordPiece gives up on a longer "word", and here the whole text is one word.
_LONGEST_TEXT = 2**32 - 1


def vocabulary_pipeline(
    tokens: Sequence[bytes], specials: Sequence[str], rule: Rule, format: Format
) -> Json:
    """The content of tokenizer.json. `specials` start with `<eot>` and `<pad>`."""
    regex = _token_regex(tokens, rule, format)
    special_ids = {name: id for id, name in enumerate(specials, BYTES)}
    spellings = _spellings(tokens, specials)
    if rule == "fewest":
        model = _unigram(spellings, special_ids)
    elif regex is None:
        model = _lookup("WordPiece", spellings) | {
            "continuing_subword_prefix": "",
            "max_input_chars_per_word": _LONGEST_TEXT,
        }
    else:
        model = _lookup("WordLevel", spellings)
    bos = special_ids.get("<bos>")
    return {
        "version": "1.0",
        "truncation": None,
        "padding": None,
        "added_tokens": [_added_token(*special) for special in special_ids.items()],
        "normalizer": NORMALIZER,
        "pre_tokenizer": None if regex is None else steps.split({"Regex": regex}),
        "post_processor": None if bos is None else steps.template_processing({"<bos>": bos}, {}),
        "decoder": steps.byte_level(regex=False) | {"trim_offsets": False},
        "model": model,
    }


def _token_regex(tokens: Sequence[bytes], rule: Rule, format: Format) -> str | None:
    """A regex that matches the token that the rule takes, if the format needs one."""
    if (rule, format) == ("words", "tokenizers"):
        raise InputError(
            "the format 'tokenizers' cannot express the rule 'words', which looks past the end of "
            "a token: use the format 'transformers'"
        )
    # tokenizers 1.0 refuses a regex this large, but needs none: its WordPiece finds the longest
    # match in linear time. That of 0.x does not, so there the regex does the matching.
    if rule == "fewest" or format == "tokenizers":
        return None
    if rule == "words":
        return whole_words_regex(tokens)
    return longest_match_regex(map(to_byte_level, tokens))


def _spellings(tokens: Sequence[bytes], specials: Sequence[str]) -> list[str]:
    """Every token by id. Special tokens are matched before the normalizer, so keep their names."""
    for name in specials:
        spelled_bytes = from_byte_level(name)
        if spelled_bytes != name.encode() or len(spelled_bytes) == 1:
            raise InputError(
                f"the special token {name!r} cannot be exported: HuggingFace tokenizers would "
                f"take it for the byte-level spelling of {spelled_bytes!r}"
            )
    return [*to_byte_level(bytes(range(BYTES))), *specials, *map(to_byte_level, tokens)]


def _lookup(model: str, spellings: list[str]) -> Json:
    vocabulary = {spelling: id for id, spelling in enumerate(spellings)}
    # The field is required, but every byte is a token, so nothing is ever unknown.
    return {"type": model, "unk_token": "<pad>", "vocab": vocabulary}


def _unigram(spellings: list[str], specials: dict[str, int]) -> Json:
    """With equal scores the likeliest split is the shortest, and their ties fall as ours do."""
    scored = [(spelling, _NEVER_CHOSEN if spelling in specials else -1.0) for spelling in spellings]
    return {"type": "Unigram", "unk_id": None, "byte_fallback": False, "vocab": scored}


def _added_token(name: str, id: int) -> Json:
    exact_match = dict.fromkeys(["single_word", "lstrip", "rstrip", "normalized"], False)
    return {"id": id, "content": name, "special": True, **exact_match}
