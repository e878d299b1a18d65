"""The content of each file of an export, for a Length-MAX vocabulary or a model's with phrases."""

import json
from collections.abc import Callable
from typing import cast

from lengthmax._common.inputs import Rule
from lengthmax._engine import PhraseBase
from lengthmax.errors import InputError, VocabularyError
from lengthmax.export.chat_template import check_template, read_template, special_roles
from lengthmax.export.formats.phrases import NOTE, add_phrases, pre_tokenizer
from lengthmax.export.formats.vocabulary import Format, vocabulary_pipeline
from lengthmax.huggingface.document import Json
from lengthmax.huggingface.model_folder import CONFIG, TEMPLATE, TOKENIZER
from lengthmax.tokenizer import Tokenizer

# Each of these is tried between two copies of a phrase. There is one for each kind of text that can
# change where a word ends.
_NEIGHBOURS = ("", " ", "a", "'s", "1", "\n", "\n\n a", ".", "東")


def vocabulary_files(
    tokenizer: Tokenizer,
    format: Format,
    template: str | None,
    eos_token: str | None,
    warn: Callable[[str], None],
) -> dict[str, str]:
    """By name. `template` replaces the one that is attached to the vocabulary."""
    if tokenizer.kind == "huggingface":
        raise InputError(
            "a model's own tokenizer cannot be exported unless it has phrases: its folder is in "
            "HuggingFace's format"
        )
    tokens, specials = tokenizer.learned_tokens(), list(tokenizer.special_tokens)
    pipeline = vocabulary_pipeline(tokens, specials, cast(Rule, tokenizer.rule), format)
    files = {TOKENIZER: _as_json(pipeline)}
    if template is None and (attached := tokenizer.chat_template) is not None:
        if format == "tokenizers":
            warn("the chat template was left out: this format has no place for one")
        else:
            template = read_template(attached)
            eos_token = eos_token or _attached_eos(tokenizer, attached)
    if template is not None:
        eos_token = check_template(template, tokenizer, eos_token, warn)
        files[TEMPLATE] = template
    if format == "transformers":
        files[CONFIG] = _as_json(_config(tokenizer, eos_token))
    return files


def _attached_eos(tokenizer: Tokenizer, template: str) -> str | None:
    """The vocabulary's EOS, unless nobody chose it and the template does not write it."""
    eos_token = tokenizer.named_tokens["eos_token"]
    return eos_token if eos_token != "<eot>" or "eos_token" in template else None


def phrase_files(
    tokenizer: Tokenizer,
    format: Format,
    template: str | None,
    eos_token: str | None,
    warn: Callable[[str], None],
) -> dict[str, str]:
    """By name. `template` and `eos_token` replace the model's own."""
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
    files = {TOKENIZER: _as_json(pipeline)}
    _check_ids(tokenizer, files[TOKENIZER])

    config = _config(tokenizer, eos_token) | {NOTE: note}
    if tokenizer.max_model_len:
        config["model_max_length"] = tokenizer.max_model_len
    templates: dict[str, str] = stored["config"]["chat_templates"]
    # The template file holds only one template, and transformers drops carriage returns when it
    # reads it. In either case the templates go into the config.
    if templates.keys() - {"default"} or "\r" in templates.get("default", ""):
        config["chat_template"] = [{"name": n, "template": text} for n, text in templates.items()]
    elif templates:
        files[TEMPLATE] = templates["default"]
    return files | {CONFIG: _as_json(config)}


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


def _config(tokenizer: Tokenizer, eos_token: str | None) -> Json:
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


def _as_json(content: Json) -> str:
    return json.dumps(content, ensure_ascii=False, indent=2) + "\n"
