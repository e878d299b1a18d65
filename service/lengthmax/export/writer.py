"""One export, from checking what was asked to writing the folder."""

import os
import warnings
from collections.abc import Callable
from itertools import count
from pathlib import Path
from typing import get_args

from lengthmax._common.files import StrPath, write_atomically
from lengthmax.errors import InputError, VocabularyError, printable
from lengthmax.export.chat_template import learned_texts, read_template
from lengthmax.export.contents import phrase_files, vocabulary_files
from lengthmax.export.formats.vocabulary import Format
from lengthmax.huggingface.auto_class import class_name
from lengthmax.huggingface.classes import GENERIC
from lengthmax.huggingface.model_folder import (
    ADDED_TOKENS,
    CONFIG,
    MORE_TEMPLATES,
    PROCESSOR_TEMPLATE,
    SPECIAL_TOKENS,
    TEMPLATE,
    ModelFolder,
)
from lengthmax.tokenizer import Tokenizer
from lengthmax.words import JOIN

FORMATS: tuple[Format, ...] = get_args(Format)

LOADER = "PreTrainedTokenizerFast.from_pretrained"
"""The way to load an export that works beside every type of model."""

# What else transformers reads. Most of it overrides the files that we write.
_COMPANIONS = (TEMPLATE, PROCESSOR_TEMPLATE, MORE_TEMPLATES, SPECIAL_TOKENS, ADDED_TOKENS)


class ExportWarning(UserWarning):
    """The tokenizer was written, but a model may not work with it as was meant."""


def export(
    tokenizer: Tokenizer,
    folder: StrPath,
    format: Format = "transformers",
    *,
    chat_template: str | os.PathLike[str] | None = None,
    eos_token: str | None = None,
    on_warning: Callable[[str], None] | None = None,
) -> list[Path]:
    """Write `tokenizer` as HuggingFace's libraries load it, and return the files written.

    Args:
        folder: It is made if it is missing. Any tokenizer that is there is replaced.
        format: "transformers" is for `AutoTokenizer` and tokenizers 0.x, "tokenizers" for
            tokenizers 1.0.
        chat_template: The text of a Jinja template, or the `Path` of a file that holds one. By
            default it is the vocabulary's own, if it has one.
        eos_token: The special token at which generation stops. By default it is the one with
            which the template ends the assistant's turn, or else `<eot>`.
        on_warning: By default, warnings are issued as `ExportWarning`.

    Raises:
        InputError: The format cannot hold this tokenizer, template or EOS token; the template is
            invalid; `eos_token` is not a special token; or `tokenizer` is a model's own with no
            phrases, which needs no export.

    >>> files = export(Tokenizer.from_tokens(["one of", " the"]), "exported")
    >>> [file.name for file in files]
    ['tokenizer.json', 'tokenizer_config.json']
    """
    if format not in FORMATS:
        raise InputError(f"unknown format {format!r}: choose from {', '.join(FORMATS)}")
    if format == "tokenizers" and (chat_template, eos_token) != (None, None):
        raise InputError(
            "the format 'tokenizers' has no place for a chat template or an EOS token: "
            "use the format 'transformers'"
        )
    if eos_token is not None and eos_token not in tokenizer.special_tokens:
        raise InputError(
            f"the EOS token {eos_token!r} is not a special token of this vocabulary: "
            "declare it when training, with --special-token"
        )

    concerns = _broken_joins(tokenizer)
    template = None if chat_template is None else read_template(chat_template)
    make_files = phrase_files if tokenizer.phrases else vocabulary_files
    files = make_files(tokenizer, format, template, eos_token, concerns.append)
    _write_files(Path(folder), files, concerns.append)
    if tokenizer.phrases:
        concerns += _model_concerns(Path(folder), tokenizer)

    for concern in concerns:
        if on_warning:
            on_warning(concern)
        else:
            warnings.warn(concern, ExportWarning, stacklevel=2)
    return [Path(folder, name) for name in files]


def _broken_joins(tokenizer: Tokenizer) -> list[str]:
    """A warning if any token runs across a join, and otherwise an empty list."""
    holders = list(filter(JOIN.search, learned_texts(tokenizer)))
    if not holders:
        return []
    remedy = "leave them out" if tokenizer.phrases else "train the vocabulary with --preset model"
    return [
        f"this vocabulary can break joins: {len(holders):,} of its tokens, such as "
        f"{holders[0]!r}, run across a place where a prompt usually ends. A prompt's ids are then "
        "not always a prefix of those of prompt and answer, so lm-evaluation-harness crashes or "
        f"scores the wrong tokens, and TRL masks the wrong ones. For a model, {remedy}"
    ]


def _model_concerns(path: Path, tokenizer: Tokenizer) -> list[str]:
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


def _write_files(folder: Path, files: dict[str, str], warn: Callable[[str], None]) -> None:
    """Write `files`, and leave all else alone. A template that they replace is kept."""
    folder.mkdir(parents=True, exist_ok=True)
    template = folder / TEMPLATE
    if (
        TEMPLATE in files
        and template.exists()
        and template.read_bytes() != files[TEMPLATE].encode()
    ):
        backup = template.rename(_free_backup_path(template))
        warn(f"{printable(str(template))} held another template, which is now {backup.name}")
    for name, text in files.items():
        write_atomically(folder / name, text.encode())

    others = [name for name in _COMPANIONS if name not in files and (folder / name).exists()]
    if others and CONFIG in files:
        warn(
            f"transformers will also load {', '.join(others)} from {printable(str(folder))}, which "
            "this export did not write or check: remove what belongs to another tokenizer"
        )


def _free_backup_path(path: Path) -> Path:
    backups = (path.with_name(f"{path.name}.bak{number or ''}") for number in count())
    return next(backup for backup in backups if not backup.exists())
