"""The files of a HuggingFace tokenizer for a model's own tokenizer with phrases."""

import json
from pathlib import Path

from lengthmax._engine import PhraseBase
from lengthmax.errors import InputError, VocabularyError
from lengthmax.export.huggingface import Format, as_json, transformers_config
from lengthmax.export.phrase_steps import pre_tokenizer
from lengthmax.huggingface.choice import class_name
from lengthmax.huggingface.classes import GENERIC
from lengthmax.huggingface.folder import CONFIG, TEMPLATE, TOKENIZER, Folder
from lengthmax.huggingface.phrase_format import NOTE, with_phrases
from lengthmax.tokenizer import Tokenizer

LOADER = "PreTrainedTokenizerFast.from_pretrained"
"""The way to load an export that works beside every type of model."""

# Between two copies of a phrase, one of each kind of text that can move the end of a word.
_NEIGHBOURS = ("", " ", "a", "'s", "1", "\n", "\n\n a", ".", "東")


def phrase_files(
    tokenizer: Tokenizer, format: Format, template: str | None, eos_token: str | None
) -> dict[str, str]:
    """The content of each file. `template` and `eos_token` replace the model's own."""
    if format != "transformers":
        raise InputError(
            f"the format {format!r} cannot hold phrases: use the format 'transformers'"
        )
    if template is not None:
        tokenizer = tokenizer.with_chat_template(template)
    stored, base = json.loads(tokenizer.to_bytes()), PhraseBase(tokenizer._engine)
    own, phrases = stored["tokenizer"], tokenizer.phrases
    words = [base.words(phrase) for phrase in phrases]
    splitter = pre_tokenizer(own["pre_tokenizer"], words, base.unreachable_tokens())
    pipeline, note = with_phrases(own, phrases, tokenizer.base.vocab_size, splitter)
    files = {TOKENIZER: as_json(pipeline)}
    _check_ids(tokenizer, files[TOKENIZER])

    roles = tokenizer.named_tokens | ({"eos_token": eos_token} if eos_token else {})
    config = transformers_config(tokenizer, roles) | {NOTE: note}
    if tokenizer.max_model_len:
        config["model_max_length"] = tokenizer.max_model_len
    templates: dict[str, str] = stored["config"]["chat_templates"]
    # A file of its own holds one template, and loses its carriage returns when it is read.
    if templates.keys() - {"default"} or "\r" in templates.get("default", ""):
        config["chat_template"] = [{"name": n, "template": text} for n, text in templates.items()]
    elif templates:
        files[TEMPLATE] = templates["default"]
    return files | {CONFIG: as_json(config)}


def _check_ids(tokenizer: Tokenizer, file: str) -> None:
    """Run the export with the `tokenizers` crate, in case the model's steps are of a new kind."""
    refusal = "the pre-tokenizer of this model cannot be exported with phrases"
    texts = [phrase + between + phrase for phrase in tokenizer.phrases for between in _NEIGHBOURS]
    try:
        exported = Tokenizer.from_bytes(file.encode()).encode_batch(texts)
    except VocabularyError as error:
        raise InputError(f"{refusal}: {error}") from None
    for text, ids, ours in zip(texts, exported, tokenizer.encode_batch(texts), strict=True):
        if ids != ours:
            raise InputError(f"{refusal}: the export would give other ids for {text!r}")


def loader_concerns(path: Path) -> list[str]:
    """A warning, if the model at `path` makes `AutoTokenizer` pass over the export there."""
    try:
        folder = Folder.read(path)
        name = class_name(folder, folder.tokenizer.content)
    except VocabularyError:  # The fault is in a file of the model's, and its loader will say so.
        return []
    if name == GENERIC:
        return []
    return [
        "for the type of model in this folder, AutoTokenizer builds its own tokenizer and "
        f"silently drops the phrases: load it with {LOADER}"
    ]
