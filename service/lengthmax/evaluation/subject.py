"""What an evaluation needs to know about a tokenizer, whoever made it."""

import json
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from lengthmax.tokenizer import Tokenizer

Ids = NDArray[np.uint32]

_TEXTS_AT_ONCE = 512


@dataclass(frozen=True)
class Encoded:
    """The ids of each text that a `Subject` was given."""

    documents: Sequence[Ids]
    #: Bytes of text that became the "unknown" token.
    unknown_bytes: int = 0


@dataclass
class Subject(ABC):
    """A tokenizer as `evaluate` and `run_trial` see it, whichever library it comes from.

    Get one from `LengthmaxSubject`, `peers.load_peer` or `baselines.train_baseline`. For any other
    tokenizer, subclass this and implement `encode` and `decode`.
    """

    name: str
    #: "lengthmax", "huggingface" or "sentencepiece".
    library: str
    #: The text of each id, with word boundaries as spaces. Special tokens have none.
    tokens: list[bytes]
    unknown_id: int | None = None
    vocabulary_id: str | None = None

    @abstractmethod
    def encode(self, texts: list[str]) -> Encoded:
        """The ids of each text, with no special tokens, truncation or padding."""

    @abstractmethod
    def decode(self, ids: Ids) -> str:
        """The text that one document's ids spell."""

    @property
    def separator(self) -> int:
        """An id of its own for the end of a text, since not every tokenizer has one."""
        return len(self.tokens)

    def encode_joined(self, texts: Sequence[bytes]) -> Ids:
        """The ids of all `texts` in a row, with the separator after each."""
        separator = np.array([self.separator], dtype=np.uint32)
        parts = [separator[:0]]
        for start in range(0, len(texts), _TEXTS_AT_ONCE):
            batch = [text.decode() for text in texts[start : start + _TEXTS_AT_ONCE]]
            for ids in self.encode(batch).documents:
                parts += [ids, separator]
        return np.concatenate(parts)

    def decodes_exactly(self, encoded: Encoded, texts: Sequence[str]) -> bool:
        """Whether each document of `encoded` decodes to the text that it was made from."""
        pairs = zip(encoded.documents, texts, strict=True)
        return all(self.decode(ids) == text for ids, text in pairs)


def lengthmax_sizes(subjects: Sequence[Subject]) -> list[int]:
    """The sizes at which baselines are trained."""
    return sorted({len(subject.tokens) for subject in subjects if subject.vocabulary_id})


class LengthmaxSubject(Subject):
    """A `Tokenizer` as a subject, which reports call `name`. It may be a model's own tokenizer."""

    def __init__(self, name: str, tokenizer: Tokenizer) -> None:
        tokens = [tokenizer.token_bytes(id) for id in range(tokenizer.vocab_size)]
        for id in tokenizer.special_tokens.values():
            tokens[id] = b""
        is_models_own = tokenizer.kind == "huggingface"
        unknown_id = _unknown_id(tokenizer) if is_models_own else None
        if unknown_id is not None:
            tokens[unknown_id] = b""
        library = "huggingface" if is_models_own else "lengthmax"
        super().__init__(name, library, tokens, unknown_id, tokenizer.id)
        self._tokenizer = tokenizer

    def encode(self, texts: list[str]) -> Encoded:
        """The ids of each text, encoded as one batch."""
        batch = self._tokenizer.encode_batch_to_numpy(texts)
        documents = np.split(batch.ids, batch.bounds[1:-1])
        return Encoded(documents, sum(map(self._unknown_bytes, texts, documents)))

    def decode(self, ids: Ids) -> str:
        """The text that one document's ids spell."""
        return self._tokenizer.decode(ids)

    def _unknown_bytes(self, text: str, ids: Ids) -> int:
        if self.unknown_id is None or self.unknown_id not in ids:
            return 0
        starts, ends = self._tokenizer.tokenize(text).offsets()[ids == self.unknown_id].T
        return int((ends - starts).sum())


def _unknown_id(tokenizer: Tokenizer) -> int | None:
    """The one that the pipeline emits, which a model's config need not name."""
    model = json.loads(tokenizer.to_bytes())["tokenizer"]["model"]
    name = model.get("unk_token")
    id: int | None = model.get("unk_id") if name is None else model["vocab"].get(name)
    return id
