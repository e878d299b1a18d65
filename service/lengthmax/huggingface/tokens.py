"""Added tokens: which ones a folder's files declare, and which of them have names."""

from dataclasses import dataclass, field, replace

from lengthmax.huggingface.document import Document, Json, fault
from lengthmax.huggingface.folder import Folder

ROLES = tuple(f"{role}_token" for role in ("bos", "eos", "unk", "sep", "pad", "cls", "mask"))

_FLAGS = ("special", "single_word", "lstrip", "rstrip", "normalized")
_EXTRA = "extra_special_tokens"
_OLD_EXTRA = "additional_special_tokens"


@dataclass(frozen=True)
class Token:
    content: str
    special: bool = True
    single_word: bool = False
    lstrip: bool = False
    rstrip: bool = False
    normalized: bool | None = None
    """Unless it is stated, special tokens are matched before the normalizer, and others after."""

    @classmethod
    def read(cls, file: Document, key: str, value: object) -> "Token":
        """A string is a special token. An object has its own flags."""
        if not isinstance(value, dict):
            return cls(file.check(key, value, str))
        entry = Document(file.name, value)
        flags = {flag: state for flag in _FLAGS if (state := entry.get(flag, bool)) is not None}
        return cls(entry.require("content", str), **{"special": False} | flags)

    def as_json(self) -> Json:
        normalized = not self.special if self.normalized is None else self.normalized
        return vars(self) | {"normalized": normalized}


@dataclass
class Declared:
    """The tokens that transformers hands to a tokenizer class."""

    listed: list[Token]
    """In the order of the ids that are claimed for them, which they may not get."""
    named: dict[str, Token | None] = field(default_factory=dict)
    """None where a file says that there is no such token, whatever the class's default."""
    unnamed: list[Token] | None = None


def stored_tokens(file: Document) -> list[tuple[int, Token]]:
    """The added tokens of tokenizer.json, with their ids."""
    key = "added_tokens"
    entries = [file.check(key, entry, dict) for entry in file.get(key, list) or []]
    return [(file.check("id", e.get("id"), int), Token.read(file, key, e)) for e in entries]


def declared_tokens(folder: Folder) -> Declared:
    config, older = folder.config, folder.special_tokens
    named = _named(config) | {
        name: token and replace(token, special=True) for name, token in _named(older).items()
    }
    named |= _own_names(config) | _name_table(older, _EXTRA)

    unnamed = _token_list(config, _EXTRA) or _token_list(config, _OLD_EXTRA)
    if unnamed is None:
        unnamed = _token_list(config, _EXTRA)
    if more := _token_list(older, _EXTRA):
        unnamed = [*(unnamed or []), *more]
    specials = [*map(named.get, ROLES), *(unnamed or [])]
    listed = _listed(folder, {token.content for token in specials if token})
    if unnamed is None:
        unnamed = _token_list(older, _OLD_EXTRA)
    return Declared(listed, named, unnamed)


def _named(file: Document) -> dict[str, Token | None]:
    """The standard roles, and any other field such as `image_token` that holds a token."""
    return {
        key: None if value is None else Token.read(file, key, value)
        for key, value in file.content.items()
        if key in ROLES or (key.endswith("_token") and isinstance(value, dict))
    } | _plain_names(file)


def _plain_names(file: Document) -> dict[str, Token]:
    return {
        key: Token(value)
        for key, value in file.content.items()
        if key.endswith("_token") and key not in ROLES and isinstance(value, str)
    }


def _own_names(config: Document) -> dict[str, Token]:
    """The names that a model made up. They get their ids after all others."""
    names = _plain_names(config) | _name_table(config, _EXTRA)
    return names or _name_table(config, "model_specific_special_tokens")


def _name_table(file: Document, key: str) -> dict[str, Token]:
    table = file.content.get(key)
    if not isinstance(table, dict):
        return {}
    return {name: Token.read(file, name, value) for name, value in table.items()}


def _token_list(file: Document, key: str) -> list[Token] | None:
    if key == _EXTRA and isinstance(file.content.get(key), dict):
        return None
    values = file.get(key, list)
    return None if values is None else [Token.read(file, key, value) for value in values]


def _listed(folder: Folder, specials: set[str]) -> list[Token]:
    config, key = folder.config, "added_tokens_decoder"
    by_id = {}
    if key in config.content:
        for number, entry in config.part(key).content.items():
            if not (number.isdecimal() and len(number) <= 10):
                raise fault(config.name, f"has {number!r:.40} in `{key}`, not an id")
            by_id[int(number)] = Token.read(config, key, config.check(key, entry, dict))
    else:
        for content in folder.added_tokens.content:
            id, special = folder.added_tokens.require(content, int), content in specials
            by_id[id] = Token(content, special, normalized=not special)
        by_id.update(stored_tokens(folder.tokenizer))
    return [by_id[id] for id in sorted(by_id)]
