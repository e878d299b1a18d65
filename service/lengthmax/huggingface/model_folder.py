"""The files of a model's folder that bear on its tokenizer."""

from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path

from lengthmax._common.text_files import contains
from lengthmax.errors import VocabularyError, printable
from lengthmax.huggingface.document import Document, Json, fault, refuse_pointer
from lengthmax.huggingface.tokenizer_json import read_pipeline

TOKENIZER = "tokenizer.json"
CONFIG = "tokenizer_config.json"
MODEL_CONFIG = "config.json"
SPECIAL_TOKENS = "special_tokens_map.json"
ADDED_TOKENS = "added_tokens.json"
TEMPLATE = "chat_template.jinja"
MORE_TEMPLATES = "additional_chat_templates"
PROCESSOR_TEMPLATE = "chat_template.json"
TEKKEN = "tekken.json"

# What transformers can make a tokenizer.json of.
_SOURCES = (TEKKEN, "*.model", "tokenizer.model.*", "vocab.json", "vocab.txt", "*.gguf")
_HEAD_BYTES = 4096


@dataclass(frozen=True)
class ModelFolder:
    """The files of a model's folder that decide its tokenizer. One that is absent is empty."""

    tokenizer: Document
    config: Document = field(default_factory=lambda: Document(CONFIG, {}))
    model_config: Document = field(default_factory=lambda: Document(MODEL_CONFIG, {}))
    special_tokens: Document = field(default_factory=lambda: Document(SPECIAL_TOKENS, {}))
    added_tokens: Document = field(default_factory=lambda: Document(ADDED_TOKENS, {}))
    chat_templates: dict[str, str] = field(default_factory=dict)
    has_tekken: bool = False

    @classmethod
    def read(cls, path: Path) -> "ModelFolder":
        """Read a folder, or a file. One named tokenizer.json takes the config files beside it.

        An error names the file at fault, and leaves it to the caller to say where that is.
        """
        if path.is_dir():
            return cls._read_files(path)
        if path.name == TOKENIZER and path.is_file():
            return cls._read_files(path.parent)
        if path.name == TEKKEN or path.suffix in (".model", ".gguf"):
            raise _needs_converting(f"{path.name} is no {TOKENIZER}", path.name)
        if folder := cls._of_one_file(Document.parse(path.name, path.read_bytes())):
            return folder
        raise fault(path.name, f"is no {TOKENIZER}: it has no `model`")

    @classmethod
    def parse(cls, data: bytes) -> "ModelFolder | None":
        """Read the content of a lone tokenizer.json. None if it is something else."""
        refuse_pointer("the file", data)
        try:
            return cls._of_one_file(Document.parse(TOKENIZER, data))
        except VocabularyError:
            if contains(data[:_HEAD_BYTES], '"added_tokens"'):
                raise
            return None

    @cached_property
    def pipeline(self) -> Json:
        """As tokenizer.json stores it, before any tokenizer class has changed it."""
        return read_pipeline(self.tokenizer)

    @classmethod
    def _of_one_file(cls, file: Document) -> "ModelFolder | None":
        if not isinstance(file.content.get("model"), dict):
            return None
        # Only in a folder do the file's padding settings name the pad token.
        return cls(Document(file.name, file.content | {"padding": None}))

    @classmethod
    def _read_files(cls, path: Path) -> "ModelFolder":
        if not _is_present(path / TOKENIZER):
            raise _no_tokenizer(path)
        config = _document(path / CONFIG)
        # A config that lists the added tokens supersedes the two older files.
        older = "added_tokens_decoder" not in config.content
        return cls(
            tokenizer=_document(path / TOKENIZER),
            config=config,
            model_config=_document(path / MODEL_CONFIG),
            special_tokens=_document(path / SPECIAL_TOKENS, wanted=older),
            added_tokens=_document(path / ADDED_TOKENS, wanted=older),
            chat_templates=_template_files(path)
            or _templates_in(config)
            or _templates_in(_document(path / PROCESSOR_TEMPLATE)),
            has_tekken=(path / TEKKEN).exists(),
        )


def _is_present(path: Path) -> bool:
    """The hub's cache is made of links. To pass over a broken one would change the ids."""
    if path.is_symlink() and not path.exists():
        raise fault(path.name, "is a link to a file that is missing: copy with `cp -L`")
    return path.is_file()


def _document(path: Path, wanted: bool = True) -> Document:
    if wanted and _is_present(path):
        return Document.parse(path.name, path.read_bytes())
    return Document(path.name, {})


def _template_files(folder: Path) -> dict[str, str]:
    paths = {"default": folder / TEMPLATE}
    paths |= {path.stem: path for path in sorted(folder.glob(f"{MORE_TEMPLATES}/*.jinja"))}
    return {name: _template_file(path) for name, path in paths.items() if _is_present(path)}


def _template_file(path: Path) -> str:
    data = path.read_bytes()
    refuse_pointer(path.name, data)
    try:
        # Not `as_text`: transformers keeps a byte order mark, and the ids have to match.
        return data.decode().replace("\r\n", "\n").replace("\r", "\n")
    except UnicodeDecodeError:
        raise fault(path.name, "is not UTF-8") from None


def _templates_in(document: Document) -> dict[str, str]:
    """`chat_template` is one template, or several with names, in a list or an object."""
    key = "chat_template"
    value = document.content.get(key) or {}
    if isinstance(value, list):
        entries = [Document(document.name, document.check(key, entry, dict)) for entry in value]
        return {entry.require("name", str): entry.require("template", str) for entry in entries}
    named = value if isinstance(value, dict) else {"default": value}
    return {name: document.check(key, template, str) for name, template in named.items()}


def _no_tokenizer(folder: Path) -> VocabularyError:
    sources = (path.name for pattern in _SOURCES for path in sorted(folder.glob(pattern)))
    if source := next(sources, None):
        return _needs_converting(f"the folder has {source} but no {TOKENIZER}", source)
    if (folder / "snapshots").is_dir():
        return VocabularyError(f"the folder has no {TOKENIZER}: name a folder in its snapshots/")
    return VocabularyError(f"the folder has no {TOKENIZER}")


def _needs_converting(problem: str, source: str) -> VocabularyError:
    option = f", gguf_file={source!r}" if source.endswith(".gguf") else ""
    call = f"AutoTokenizer.from_pretrained(FOLDER{option}).save_pretrained(FOLDER)"
    return VocabularyError(printable(f"{problem}: write one with transformers, by {call}"))
