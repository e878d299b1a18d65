"""From a folder or a file to the tokenizer that it holds."""

import json
from pathlib import Path

from lengthmax._common.charset import as_text
from lengthmax.errors import VocabularyError
from lengthmax.huggingface import caveats
from lengthmax.huggingface.choice import class_name
from lengthmax.huggingface.classes import CLASSES, GENERIC, TokenizerClass
from lengthmax.huggingface.document import Document, Json, fault, refuse_pointer
from lengthmax.huggingface.folder import TEKKEN, TOKENIZER, ModelFolder, needs_converting
from lengthmax.huggingface.length import max_model_len
from lengthmax.huggingface.loading import load
from lengthmax.huggingface.own_export import recognise, resembles_export
from lengthmax.huggingface.phrase_format import NOTE, remove_phrases
from lengthmax.huggingface.pipeline import read_pipeline, serialize
from lengthmax.huggingface.results import ModelConfig, ModelTokenizer, OwnExport

_HEAD_BYTES = 4096


def read_model(path: Path) -> ModelTokenizer | OwnExport:
    """Read a folder, or a file. One named tokenizer.json takes the config files beside it.

    An error names the file that is at fault, and leaves it to the caller to say where that is.
    """
    if path.is_dir():
        return _read(ModelFolder.read(path))
    if path.name == TOKENIZER and path.is_file():
        return _read(ModelFolder.read(path.parent))
    if path.name == TEKKEN or path.suffix in (".model", ".gguf"):
        raise needs_converting(f"{path.name} is no {TOKENIZER}", path.name)
    file = Document.parse(path.name, path.read_bytes())
    if not _is_tokenizer(file):
        raise fault(file.name, f"is no {TOKENIZER}: it has no `model`")
    return _read_alone(file)


def parse_tokenizer_json(data: bytes) -> ModelTokenizer | OwnExport | None:
    """Read the content of a lone tokenizer.json. None if it is something else."""
    refuse_pointer("the file", data)
    try:
        file = Document.parse(TOKENIZER, data)
    except VocabularyError:
        if '"added_tokens"' in as_text(data[:_HEAD_BYTES]):
            raise
        return None
    return _read_alone(file) if _is_tokenizer(file) else None


def _is_tokenizer(file: Document) -> bool:
    return isinstance(file.content.get("model"), dict)


def _read_alone(file: Document) -> ModelTokenizer | OwnExport:
    # `_read` would take the pad token from the file's padding settings. That is right only for a
    # folder, so a lone file's are dropped.
    return _read(ModelFolder(Document(file.name, file.content | {"padding": None})))


def _read(folder: ModelFolder) -> ModelTokenizer | OwnExport:
    stored = read_pipeline(folder.tokenizer)
    kind, doubts = _tokenizer_class(folder, stored)
    pipeline, named_tokens = load(folder, stored, kind)
    doubts += caveats.caveats(folder, pipeline)
    note = folder.config.part(NOTE).content
    pipeline, phrases = remove_phrases(pipeline, note)
    if note and not phrases:
        doubts.append(caveats.EDITED_PHRASES)
    config = ModelConfig(folder.chat_templates, named_tokens, max_model_len(folder), doubts)
    _check_text(folder.config.name, config)
    serialized = serialize(folder.tokenizer.name, pipeline)
    return recognise(pipeline, config) or ModelTokenizer(serialized, config, phrases)


def _tokenizer_class(folder: ModelFolder, stored: Json) -> tuple[TokenizerClass, list[str]]:
    """The class to follow, and a caveat if it is not the one that transformers takes."""
    name = class_name(folder, stored)
    kind = CLASSES.get(name)
    if kind is None:
        return CLASSES[GENERIC], [caveats.unknown_class(name)]
    is_ours = resembles_export(stored) or NOTE in folder.config.content
    if kind.rebuild and (kind.model != stored["model"]["type"] or is_ours):
        return CLASSES[GENERIC], [caveats.wrong_class(name)]
    return kind, []


def _check_text(name: str, config: ModelConfig) -> None:
    """JSON can spell half of a surrogate pair."""
    try:
        json.dumps(vars(config), ensure_ascii=False).encode()
    except UnicodeEncodeError:
        raise fault(name, "has a lone surrogate, which UTF-8 cannot hold") from None
