"""The tokenizer that transformers makes of a folder: its pipeline, and its config."""

import json
from dataclasses import dataclass, field, replace

from lengthmax.huggingface import caveats, steps
from lengthmax.huggingface.added_tokens import (
    ROLES,
    AddedTokens,
    Declared,
    Token,
    declared_tokens,
    stored_tokens,
)
from lengthmax.huggingface.auto_class import class_name
from lengthmax.huggingface.classes import CLASSES, GENERIC, TokenizerClass
from lengthmax.huggingface.context_length import max_model_len
from lengthmax.huggingface.document import Json, fault
from lengthmax.huggingface.model_folder import ModelFolder
from lengthmax.huggingface.rebuilds import Source
from lengthmax.huggingface.tokenizer_json import as_the_crate_reads, serialize

_SENTINELS = 100
_MOST_SENTINELS = 100_000


@dataclass(frozen=True)
class ModelConfig:
    """What the files around tokenizer.json say."""

    chat_templates: dict[str, str]
    """By name: "default", "tool_use" and so on."""
    named_tokens: dict[str, str]
    """transformers' `special_tokens_map`, which templates see: `bos_token` and so on."""
    max_model_len: int | None
    caveats: list[str]
    """Sentences that say why ids, or decoded text, may differ from transformers'."""


@dataclass(frozen=True)
class ModelTokenizer:
    """A tokenizer for the `tokenizers` crate to run."""

    pipeline: bytes = field(repr=False)
    """The tokenizer.json that transformers ends up with. The same content has the same bytes."""
    config: ModelConfig


def read_tokenizer(folder: ModelFolder) -> ModelTokenizer:
    pipeline, config = loaded_pipeline(folder)
    return ModelTokenizer(serialize(folder.tokenizer.name, pipeline), config)


def loaded_pipeline(folder: ModelFolder, may_rebuild: bool = True) -> tuple[Json, ModelConfig]:
    """The pipeline that transformers ends up with, and the rest of what the folder says.

    Unless `may_rebuild`, a class that would replace the file's steps with its own is not followed.
    """
    model_type, name = folder.pipeline["model"]["type"], class_name(folder)
    kind, notes = CLASSES.get(name), []
    if kind is None:
        kind, notes = CLASSES[GENERIC], [caveats.unknown_class(name)]
    elif kind.rebuild and not (may_rebuild and kind.model == model_type):
        kind, notes = CLASSES[GENERIC], [caveats.wrong_class(name)]
    pipeline, named_tokens = _apply_class(folder, kind)
    notes += caveats.caveats(folder, pipeline)
    config = ModelConfig(folder.chat_templates, named_tokens, max_model_len(folder), notes)
    _check_text(folder.config.name, config)
    return pipeline, config


def _apply_class(folder: ModelFolder, kind: TokenizerClass) -> tuple[Json, dict[str, str]]:
    """`add_bos_token` and `add_eos_token` play no part: beside a tokenizer.json, none is read."""
    stored, declared = folder.pipeline, declared_tokens(folder)
    named = _named(folder, declared, kind)
    unnamed = _unnamed(folder, declared, kind)
    names = {name: token.content for name, token in named.items()}

    pipeline = dict(stored)
    added = AddedTokens(stored["model"])
    if kind.rebuild:
        pipeline |= kind.rebuild(Source(stored, folder.config, names.get("unk_token", "None")))
    else:
        pipeline["model"] = as_the_crate_reads(stored["model"])
        added.add(token for _, token in stored_tokens(folder.tokenizer))
    added.add_declared(declared.listed, list(named.values()), unnamed)

    specials = [*named.values(), *unnamed]
    if kind.marks_special == "with their flags":
        added.add(replace(token, special=True) for token in specials)
    elif kind.marks_special == "without their flags":
        added.add(Token(token.content) for token in specials)

    if kind.around_text:
        before, after = (_named_id(folder, name, names, added) for name in kind.around_text)
        step = steps.template_processing(before, after)
        pipeline["post_processor"] = step if before or after else None
    return pipeline | {"added_tokens": added.as_json()}, names


def _named(folder: ModelFolder, declared: Declared, kind: TokenizerClass) -> dict[str, Token]:
    """In the order in which they get ids: the standard roles first."""
    defaults = {name: Token(text) if text else None for name, text in kind.defaults.items()}
    if padding := folder.tokenizer.part("padding").get("pad_token", str):
        defaults.setdefault("pad_token", Token(padding))
    tokens = dict.fromkeys(ROLES) | defaults | declared.named
    mask = tokens["mask_token"]
    if kind.strips_before_mask and mask and mask == Token(mask.content):
        tokens["mask_token"] = replace(mask, lstrip=True)
    return {name: token for name, token in tokens.items() if token}


def _unnamed(folder: ModelFolder, declared: Declared, kind: TokenizerClass) -> list[Token]:
    if declared.extra is not None:
        return declared.extra
    if not kind.sentinels or any("<extra_id_" in token.content for token in declared.additional):
        return declared.additional
    count = folder.config.get("extra_ids", int)
    if count is not None and count > _MOST_SENTINELS:
        raise fault(folder.config.name, f"has over {_MOST_SENTINELS:,} `extra_ids`")
    numbers = range(_SENTINELS if count is None else count)
    return declared.additional + [Token(f"<extra_id_{number}>") for number in numbers]


def _named_id(
    folder: ModelFolder, name: str | None, names: dict[str, str], added: AddedTokens
) -> dict[str, int]:
    if name is None:
        return {}
    if not names.get(name):
        raise fault(folder.config.name, f"has no `{name}`, which its tokenizer class needs")
    return {names[name]: added.ids[names[name]]}


def _check_text(name: str, config: ModelConfig) -> None:
    """JSON can spell half of a surrogate pair."""
    try:
        json.dumps(vars(config), ensure_ascii=False).encode()
    except UnicodeEncodeError:
        raise fault(name, "has a lone surrogate, which UTF-8 cannot hold") from None
