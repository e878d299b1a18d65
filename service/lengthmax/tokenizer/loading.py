"""From a vocabulary file, a model's folder or a tokenizer.json to an engine."""

from pathlib import Path
from typing import TYPE_CHECKING

from lengthmax._common.text_files import as_text, contains, strip_mark
from lengthmax._engine import Engine
from lengthmax.errors import VocabularyError

if TYPE_CHECKING:
    from lengthmax.export.formats.recognition import PhraseExport, VocabularyExport
    from lengthmax.huggingface import ModelFolder, ModelTokenizer

# A vocabulary file names its format in its first lines.
_OUR_FORMAT = '"lengthmax-vocabulary"'
_HEAD_BYTES = 256
# These are read with the files beside them, or refused with advice on converting them.
_MODEL_FILES = ("tokenizer.json", "tekken.json")
_MODEL_SUFFIXES = (".model", ".gguf")


def engine_at(path: Path) -> Engine:
    if not path.is_dir():
        if path.name not in _MODEL_FILES and path.suffix not in _MODEL_SUFFIXES:
            return engine_of(path.read_bytes())
        with path.open("rb") as file:
            if _is_ours(head := file.read(_HEAD_BYTES)):
                return engine_of(head + file.read())
    from lengthmax.huggingface import ModelFolder

    return _compile(_read(ModelFolder.read(path)))


def engine_of(file: bytes) -> Engine:
    try:
        return Engine.from_json(_as_utf8(file))
    except VocabularyError:
        from lengthmax.huggingface import ModelFolder

        if _is_ours(file) or (folder := ModelFolder.parse(file)) is None:
            raise
    model = _read(folder)
    del folder  # Its parsed JSON would add to the peak of memory while the engine is built.
    return _compile(model)


def _read(folder: "ModelFolder") -> "ModelTokenizer | PhraseExport | VocabularyExport":
    from lengthmax.export.formats.recognition import read_export
    from lengthmax.huggingface import read_tokenizer

    return read_export(folder) or read_tokenizer(folder)


def _compile(model: "ModelTokenizer | PhraseExport | VocabularyExport") -> Engine:
    from lengthmax.export.formats.recognition import PhraseExport
    from lengthmax.huggingface import ModelTokenizer

    if isinstance(model, ModelTokenizer):
        return Engine.from_huggingface(model.pipeline.decode(), model.config)
    if isinstance(model, PhraseExport):
        return _compile(model.base).with_phrases(model.phrases)
    engine = Engine.from_tokens(model.tokens, model.special_tokens, model.rule)
    config = model.config
    # If the folder adds nothing to the export, leave the engine as it is, so that it has the same
    # id as the vocabulary that was exported.
    renames = config.named_tokens.items() - engine.named_tokens().items()
    adds = config.chat_templates or config.max_model_len or config.caveats or renames
    return engine.with_config(config) if adds else engine


def _is_ours(file: bytes) -> bool:
    return contains(file[:_HEAD_BYTES], _OUR_FORMAT)


def _as_utf8(file: bytes) -> bytes:
    """The engine checks UTF-8 itself, and can tell a damaged vocabulary from another file."""
    content, encoding = strip_mark(file)
    return content if encoding == "utf-8" else as_text(file, "the file", VocabularyError).encode()
