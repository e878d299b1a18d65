"""Giving added tokens their ids and flags, in the order in which transformers adds them."""

from collections.abc import Iterable
from dataclasses import replace

from lengthmax.huggingface.document import Json
from lengthmax.huggingface.pipeline import token_ids
from lengthmax.huggingface.tokens import Token


class AddedTokens:
    """A token keeps the id that the model has for it, or else takes the next free one."""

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
