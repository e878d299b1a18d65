"""The files of a HuggingFace tokenizer for a model's own tokenizer with phrases."""

import json
from collections.abc import Callable
from pathlib import Path

from lengthmax._engine import PhraseBase
from lengthmax.errors import InputError, VocabularyError
from lengthmax.export.chat_template import check_template
from lengthmax.export.formats.phrases import NOTE, add_phrases, pre_tokenizer
from lengthmax.export.formats.vocabulary import Format
from lengthmax.export.tokenizer_config import as_json, transformers_config
from lengthmax.huggingface.auto_class import class_name
from lengthmax.huggingface.classes import GENERIC
from lengthmax.huggingface.model_folder import CONFIG, TEMPLATE, TOKENIZER, ModelFolder
from lengthmax.tokenizer import Tokenizer

LOADER = "PreTrainedTokenizerFast.from_pretrained"
"""The way to load an export that works beside every type of model."""

# Each of these is tried between two copies of a phrase. There is one for each kind of text that can
# change where a word ends.
_NEIGHBOURS = ("", " ", "a", "'s", "1", "\n", "\n\n a", ".", "東")


def phrase_files(
    tokenizer: Tokenizer,
    format: Format,
    template: str | None,
    eos_token: str | None,
    warn: Callable[[str], None],
) -> dict[str, str]:
    """The content of each file. `template` and `eos_token` replace the model's own."""
    if format != "transformers":
        raise InputError(
            f"the format {format!r} cannot hold phrases: use the format 'transformers'"
        )
    if template is not None:
        eos_token = check_template(template, tokenizer, eos_token, warn)
        tokenizer = tokenizer.with_chat_template(template)
    stored, base = json.loads(tokenizer.to_bytes()), PhraseBase(tokenizer.base._engine)
    own, phrases = stored["tokenizer"], tokenizer.phrases
    words = [base.words_of_phrase(phrase) for phrase in phrases]
    splitter = pre_tokenizer(own["pre_tokenizer"], words, base.unreachable_tokens())
    pipeline, note = add_phrases(own, phrases, tokenizer.base.vocab_size, splitter)
    files = {TOKENIZER: as_json(pipeline)}
    _check_ids(tokenizer, files[TOKENIZER])

    config = transformers_config(tokenizer, eos_token) | {NOTE: note}
    if tokenizer.max_model_len:
        config["model_max_length"] = tokenizer.max_model_len
    templates: dict[str, str] = stored["config"]["chat_templates"]
    # The template file holds only one template, and transformers drops carriage returns when it
    # reads it. In either case the templates go into the config.
    if templates.keys() - {"default"} or "\r" in templates.get("default", ""):
        config["chat_template"] = [{"name": n, "template": text} for n, text in templates.items()]
    elif templates:
        files[TEMPLATE] = templates["default"]
    return files | {CONFIG: as_json(config)}


def _check_ids(tokenizer: Tokenizer, file: str) -> None:
    """Run the export with the `tokenizers` crate, in case the model's steps are of a new kind."""
    refusal = "the pre-tokenizer of this model cannot be exported with phrases"
    texts = [phrase + between + phrase for phrase in tokenizer.phrases for between in _NEIGHBOURS]
    # A step that drops some character would hide from the export where a word starts.
    texts += [chr(code) + phrase for phrase in tokenizer.phrases[:8] for code in range(0x100)]
    try:
        exported = Tokenizer.from_bytes(file.encode()).encode_batch(texts)
    except VocabularyError as error:
        raise InputError(f"{refusal}: {error}") from None
    for text, ids, ours in zip(texts, exported, tokenizer.encode_batch(texts), strict=True):
        if ids != ours:
            raise InputError(f"{refusal}: the export would give other ids for {text!r}")


def model_concerns(path: Path, tokenizer: Tokenizer) -> list[str]:
    """Warnings about the model that the export at `path` now lies beside, if there is one."""
    try:
        folder = ModelFolder.read(path)
        rows = folder.model_config.get("vocab_size", int)
        is_passed_over = class_name(folder) != GENERIC
    except VocabularyError:  # The fault is in a file of the model's, and its loader will say so.
        return []
    concerns = []
    if rows is not None and rows < tokenizer.vocab_size:
        concerns.append(
            f"the model in this folder has {rows:,} embeddings, and the tokenizer beside it now "
            f"{tokenizer.vocab_size:,} tokens: lengthmax adapt writes a model that has them"
        )
    if is_passed_over:
        concerns.append(
            "for the type of model in this folder, AutoTokenizer builds its own tokenizer and "
            f"silently drops the phrases: load it with {LOADER}"
        )
    return concerns
