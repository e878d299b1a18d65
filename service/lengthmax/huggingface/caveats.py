"""What transformers would do with a folder that is not followed here."""

from collections.abc import Iterator

from lengthmax.huggingface.auto_class import OTHER, has_remote_code
from lengthmax.huggingface.document import Json
from lengthmax.huggingface.model_folder import CONFIG, TEKKEN, TOKENIZER, ModelFolder
from lengthmax.huggingface.tokenizer_json import token_ids

_SETTINGS = {
    "fast_tokenizer_files": f"read another file than {TOKENIZER}",
    "fix_mistral_regex": "replace the pattern that splits words",
    "init_inputs": "pass arguments to the tokenizer class",
    "post_processor": "replace the post-processor",
    "sanitize_control_tokens": "keep the special tokens in a chat's messages as plain text",
    "split_special_tokens": "keep special tokens as plain text, even those of a chat template",
}
_CLEAN_UP = "clean_up_tokenization_spaces"
_CLEAN_UP_BPE = "clean_up_tokenization_spaces_for_bpe_even_though_it_will_corrupt_output"


def unknown_class(name: str) -> str:
    which = "of this `model_type`" if name == OTHER else f"{name!r:.80}"
    return (
        f"The tokenizer class {which} is not one that lengthmax follows: {TOKENIZER} is used as "
        "it is, and transformers may give other ids."
    )


def wrong_class(name: str) -> str:
    return (
        f"transformers would rebuild this tokenizer as a {name}, which it is not: {TOKENIZER} is "
        "used as it is, and transformers may fail or give other ids."
    )


def caveats(folder: ModelFolder, pipeline: Json) -> Iterator[str]:
    """All but those about the class."""
    config = folder.config.content
    if has_remote_code(folder):
        yield (
            "The model has tokenizer code of its own (`auto_map`), which is never run: with "
            "`trust_remote_code`, transformers may give other ids."
        )
    if folder.has_tekken:
        yield (
            f"{TOKENIZER} is used, and not {TEKKEN}: where mistral-common is installed, "
            "transformers prefers that, and may give other ids for chats and special tokens."
        )
    for setting, effect in _SETTINGS.items():
        if config.get(setting):
            yield f"`{setting}` in {CONFIG} is ignored: it can make transformers {effect}."
    if config.get(_CLEAN_UP) and (pipeline["model"]["type"] != "BPE" or config.get(_CLEAN_UP_BPE)):
        yield (
            f"`{_CLEAN_UP}` in {CONFIG} is ignored: the ids are the same, but transformers "
            "removes spaces before punctuation from decoded text."
        )
    if _numbers_tokens_amid_gaps(pipeline):
        yield (
            "The vocabulary's ids have gaps, and some added tokens are outside it: transformers "
            "may give those other ids."
        )


def _numbers_tokens_amid_gaps(pipeline: Json) -> bool:
    """The next free id then depends on how many tokens are added at a time."""
    ids = token_ids(pipeline["model"])
    has_gaps = max(ids.values(), default=-1) >= len(pipeline["model"]["vocab"])
    return has_gaps and any(token["content"] not in ids for token in pipeline["added_tokens"])
