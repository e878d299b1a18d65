"""Added tokens: which ones a folder declares, their names, and the ids and flags that they get."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from types import UnionType

from lengthmax.huggingface.document import Document, Json, fault
from lengthmax.huggingface.model_folder import ModelFolder
from lengthmax.huggingface.tokenizer_json import token_ids

ROLES = tuple(f"{role}_token" for role in ("bos", "eos", "unk", "sep", "pad", "cls", "mask"))

_FLAGS = ("special", "single_word", "lstrip", "rstrip", "normalized")
_ID_DIGITS = 10
_EXTRA = "extra_special_tokens"
_ADDITIONAL = "additional_special_tokens"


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


@dataclass(frozen=True)
class Declared:
    """The tokens that transformers hands to a tokenizer class."""

    listed: list[Token]
    """In the order of the ids that are claimed for them, which they may not get."""
    named: dict[str, Token | None]
    """None where a file says that there is no such token, whatever the class's default."""
    extra: list[Token] | None
    """Special tokens without a name."""
    additional: list[Token]
    """An older list of those, which counts only where there is no `extra`."""


def stored_tokens(file: Document) -> list[tuple[int, Token]]:
    """The added tokens of tokenizer.json, with their ids."""
    key = "added_tokens"
    entries = [file.check(key, entry, dict) for entry in file.get(key, list) or []]
    return [(file.check("id", e.get("id"), int), Token.read(file, key, e)) for e in entries]


def declared_tokens(folder: ModelFolder) -> Declared:
    config, older = folder.config, folder.special_tokens
    named = _named(config, kinds=dict)
    for name, token in _named(older, kinds=dict | str).items():
        named[name] = token and replace(token, special=True)
    named |= _own_names(config) | _name_table(older, _EXTRA)

    extra, additional = _token_list(config, _EXTRA), _token_list(config, _ADDITIONAL)
    if additional is not None and not config.content.get(_EXTRA):
        extra, additional = additional, None
    if (more := _token_list(older, _EXTRA)) is not None:
        extra = [*(extra or []), *more]
    if (more := _token_list(older, _ADDITIONAL)) is not None:
        additional = more

    # At this point transformers has yet to read the tokens that the config gives as objects.
    read = [r for r in ROLES if r in older.content or isinstance(config.content.get(r), str)]
    specials = [*map(named.get, read), *(extra or [])]
    listed = _listed(folder, {token.content for token in specials if token})
    # A token in a standard role has the flags with which it is listed.
    by_content = {token.content: token for _, token in listed}
    for role in ROLES:
        if token := named.get(role):
            named[role] = by_content.get(token.content, token)
    by_id = dict(listed)
    return Declared([by_id[id] for id in sorted(by_id)], named, extra, additional or [])


def _named(file: Document, kinds: type | UnionType) -> dict[str, Token | None]:
    """The standard roles, and other fields such as `image_token` if they are of these `kinds`."""
    return {
        key: None if value is None else Token.read(file, key, value)
        for key, value in file.content.items()
        if key in ROLES or (key.endswith("_token") and isinstance(value, kinds))
    }


def _own_names(config: Document) -> dict[str, Token | None]:
    """The names that a model made up, which prevail over all others."""
    names = {name: token for name, token in _named(config, kinds=str).items() if name not in ROLES}
    names |= _name_table(config, _EXTRA)
    return names or {**_name_table(config, "model_specific_special_tokens")}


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


def _listed(folder: ModelFolder, specials: set[str]) -> list[tuple[int, Token]]:
    """Tokens with the ids that are claimed for them. Of two claims, the later holds."""
    config, key = folder.config, "added_tokens_decoder"
    listed = []
    for number, entry in config.part(key).content.items():
        if not (number.isdecimal() and len(number) <= _ID_DIGITS):
            raise fault(config.name, f"has {number!r:.40} in `{key}`, not an id")
        listed.append((int(number), Token.read(config, key, config.check(key, entry, dict))))
    if key in config.content:
        return listed
    for content in folder.added_tokens.content:
        id, special = folder.added_tokens.require(content, int), content in specials
        listed.append((id, Token(content, special, normalized=not special)))
    return listed + stored_tokens(folder.tokenizer)


class AddedTokens:
    """As transformers adds them: a token keeps the model's id for it, or takes the next free."""

    def __init__(self, model: Json) -> None:
        self.ids = token_ids(model)
        self._next_id = len(model["vocab"])
        self._entries: dict[str, Json] = {}

    def add(self, tokens: Iterable[Token]) -> None:
        """A token that is here already takes the new flags, but never stops being special."""
        for token in tokens:
            if not token.content:
                continue
            if token.content not in self.ids:
                self.ids[token.content] = self._next_id
                self._next_id += 1
            entry = token.as_json() | {"id": self.ids[token.content]}
            entry["special"] |= self._entries.get(token.content, entry)["special"]
            self._entries[token.content] = entry

    def add_declared(self, listed: list[Token], named: list[Token], unnamed: list[Token]) -> None:
        """What every tokenizer class does with the tokens that the folder declares."""
        known = self._entries.keys() | {token.content for token in listed}
        missing = [token for token in named + unnamed if token.content not in known]
        names = {token.content for token in named}
        self.add(
            replace(token, special=True) if token.content in names else token
            for token in listed + list(dict.fromkeys(missing))
        )

    def as_json(self) -> list[Json]:
        return sorted(self._entries.values(), key=lambda entry: entry["id"])
