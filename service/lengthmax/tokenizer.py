"""The tokenizer: one immutable vocabulary, compiled."""

import warnings
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from functools import cache, cached_property, lru_cache
from pathlib import Path
from typing import Literal, cast

import numpy as np
from numpy.typing import NDArray
from typing_extensions import Self, Unpack

from lengthmax._engine import Chat, Engine, Framing
from lengthmax.batch import Batch
from lengthmax.bundled import Name, bundled_file
from lengthmax.chat import Messages, Tools, as_json, is_continued
from lengthmax.encoding import Encoding, Run, Tokenized
from lengthmax.errors import InputError, VocabularyError, VocabularyWarning, printable
from lengthmax.files import StrPath, write_atomically
from lengthmax.inputs import (
    AllowedSpecial,
    EncodeOptions,
    Ids,
    Input,
    OnUnknown,
    Rule,
    Side,
    Text,
    in_order,
    several,
    thread_count,
    utf8,
)
from lengthmax.loading import engine_at, engine_of

FRAMINGS_KEPT = 64
_NO_ENDS = (np.empty(0, np.uint32),) * 2


@dataclass(frozen=True, eq=False)
class _Healing:
    """The engine's answers for one `rest`, which stand in for it in a pickle."""

    longer: list[int]
    shorter: list[int]

    def completions(self, rest: bytes, allowed: Sequence[int]) -> list[int]:
        return list(self.longer)

    def matches(self, text: bytes) -> list[int]:
        return self.shorter


@dataclass(frozen=True, eq=False)
class StablePrefix:
    """An encoded prompt, and how much of it no continuation could change."""

    ids: NDArray[np.uint32]
    stable: int
    """For any `more`: `encode(prompt + more)` is `ids[:stable]` and then `encode(rest + more)`."""
    rest: bytes
    _engine: Engine | _Healing = field(repr=False)
    _allowed: Sequence[int] = field(repr=False)

    def completions(self) -> list[int]:
        """The tokens that start with all of `rest`: the choices for token healing."""
        return self._engine.completions(self.rest, self._allowed)

    def partial_matches(self) -> list[int]:
        """The tokens that `rest` starts with, shortest first: ways to spell it in several."""
        return self._engine.matches(self.rest)

    def __reduce__(self) -> tuple[type[Self], tuple[object, ...]]:
        healing = _Healing(self.completions(), self.partial_matches())
        return type(self), (self.ids, self.stable, self.rest, healing, ())


class Tokenizer:
    """Text to ids and back. Immutable, safe to share between threads, and picklable."""

    def __init__(self, engine: Engine) -> None:
        """Use `load`, `default`, `bundled`, `from_bytes` or `from_tokens`."""
        self._engine = engine
        self._id = engine.id()
        self._specials = {token: id for id, token in engine.special_tokens()}
        self._cached_framing = lru_cache(FRAMINGS_KEPT)(engine.framing)

    @classmethod
    def load(cls, path: StrPath) -> "Tokenizer":
        """From a vocabulary file, a HuggingFace model's folder, or a tokenizer.json.

        Each of its `caveats` is raised as a `VocabularyWarning`.
        """
        try:
            tokenizer = cls(engine_at(Path(path)))
        except VocabularyError as error:
            raise VocabularyError(f"{path}: {error}") from None
        for caveat in tokenizer.caveats:
            warnings.warn(printable(f"{path}: {caveat}"), VocabularyWarning, stacklevel=2)
        return tokenizer

    @classmethod
    def from_bytes(cls, data: bytes) -> "Tokenizer":
        """From the content of a vocabulary file or a tokenizer.json, in UTF-8 or UTF-16."""
        return cls(engine_of(data))

    @staticmethod
    def default() -> "Tokenizer":
        """The bundled vocabulary of 50,000 tokens, which has the same ids in every release."""
        return Tokenizer.bundled("default")

    @staticmethod
    @cache
    def bundled(name: Name) -> "Tokenizer":
        """`default`, or `model`: the same size and text, trained with the `model` preset."""
        return Tokenizer.load(bundled_file(name))

    @classmethod
    def from_tokens(
        cls, tokens: Iterable[Text], *, special_tokens: Iterable[str] = (), rule: Rule = "longest"
    ) -> "Tokenizer":
        """Ids go to the 256 bytes, `<eot>`, `<pad>`, `special_tokens` and `tokens`, in order."""
        learned = [utf8(token) for token in several("tokens", tokens)]
        specials = [utf8(name).decode() for name in several("special_tokens", special_tokens)]
        return cls(Engine.from_tokens(learned, specials, rule))

    def with_chat_template(self, source: str, **named_tokens: str) -> "Tokenizer":
        """A vocabulary with the same tokens, a new id, and `source` as its chat template.

        `named_tokens` set what the template sees as `bos_token`, `eos_token` and so on.
        """
        named = {name: utf8(token).decode() for name, token in named_tokens.items()}
        return type(self)(self._engine.with_chat_template(utf8(source).decode(), named))

    def with_phrases(self, phrases: Iterable[str]) -> "Tokenizer":
        """This model's tokenizer with `phrases`, in place of any that it has, as its last tokens.

        A phrase is a run of whole words, as the model's pre-tokenizer splits them. `train` chooses
        good ones. One that is already a token, or holds an added one, is a `VocabularyError`.
        """
        texts = [utf8(text).decode() for text in in_order("phrases", several("phrases", phrases))]
        return type(self)(self._engine.with_phrases(texts))

    def save(self, path: StrPath) -> None:
        write_atomically(path, self.to_bytes())

    def to_bytes(self) -> bytes:
        """The content of the vocabulary file."""
        return self._engine.to_json()

    def __reduce__(self) -> tuple[Callable[[bytes], "Tokenizer"], tuple[bytes]]:
        return type(self).from_bytes, (self.to_bytes(),)

    def __copy__(self) -> Self:
        return self

    def __deepcopy__(self, memo: object) -> Self:
        return self

    def __eq__(self, other: object) -> bool:
        return self._id == other._id if isinstance(other, Tokenizer) else NotImplemented

    def __hash__(self) -> int:
        return hash(self._id)

    def __repr__(self) -> str:
        return f"<Tokenizer {self._id}: {self.vocab_size} tokens, rule {self.rule}>"

    @property
    def id(self) -> str:
        """A hash of all that decides the output, the chat template included."""
        return self._id

    @property
    def vocab_size(self) -> int:
        return self._engine.vocab_size()

    @property
    def rule(self) -> Rule | Literal["huggingface"]:
        """How a text is split. A model's own tokenizer, with phrases or not, has `huggingface`."""
        return cast(Rule, self._engine.rule())

    @property
    def instruction_set(self) -> str:
        """`avx512-wide`, `avx512`, `avx2` or `portable`. `LENGTHMAX_SIMD` forces one on loading."""
        return self._engine.instruction_set()

    @property
    def special_tokens(self) -> dict[str, int]:
        return dict(self._specials)

    @property
    def named_tokens(self) -> dict[str, str]:
        """What a chat template sees as `bos_token`, `eos_token` and so on."""
        return self._engine.named_tokens()

    @property
    def chat_template(self) -> str | None:
        return self._engine.chat_template()

    @property
    def max_model_len(self) -> int | None:
        """The model's context length, if this came from a folder that states it."""
        return self._engine.max_model_len()

    @property
    def caveats(self) -> tuple[str, ...]:
        """Why the output of a model's tokenizer may differ from that of transformers."""
        return tuple(self._engine.caveats())

    @cached_property
    def phrases(self) -> tuple[str, ...]:
        """The tokens that were added to a model's own. The first has the id `base.vocab_size`."""
        return tuple(self._engine.phrases())

    @property
    def base(self) -> "Tokenizer":
        """The model's own tokenizer, without the phrases. If there are none, this one."""
        return self._without_phrases if self.phrases else self

    @cached_property
    def _without_phrases(self) -> "Tokenizer":
        return self.with_phrases([])

    @property
    def eot_id(self) -> int:
        """The id of `eos_token`, which is `<eot>` unless a model or a template names another."""
        return self._engine.eot_id()

    @property
    def pad_id(self) -> int:
        """`<pad>`, or a model's `pad_token`; otherwise `eot_id`."""
        return self._engine.pad_id()

    @property
    def bos_id(self) -> int:
        """`<bos>`, or a model's `bos_token`; otherwise `eot_id` opens a text too, as in GPT-2."""
        return self._engine.bos_id()

    def token_bytes(self, id: int) -> bytes:
        """What the token adds to a text."""
        return self._engine.pieces([id])[0]

    def learned_tokens(self) -> list[bytes]:
        """The tokens after the bytes and the special tokens, in the order of their ids."""
        return self._engine.learned_tokens()

    # A call on a short text takes about a microsecond, so these three skip the calls they can.

    def encode(
        self, text: Input, *, threads: int | None = 1, **options: Unpack[EncodeOptions]
    ) -> list[int]:
        """The ids of a text, or of a list of segments. `threads=None` uses every core."""
        framing = self._framing(**options) if options else None
        return self._engine.encode(text, framing, 1 if threads == 1 else thread_count(threads))

    def encode_to_numpy(
        self, text: Input, *, threads: int | None = 1, **options: Unpack[EncodeOptions]
    ) -> NDArray[np.uint32]:
        framing = self._framing(**options) if options else None
        threads = 1 if threads == 1 else thread_count(threads)
        return self._engine.encode_to_numpy(text, framing, threads)

    def count(
        self, text: Input, *, threads: int | None = 1, **options: Unpack[EncodeOptions]
    ) -> int:
        framing = self._framing(**options) if options else None
        return self._engine.count(text, framing, 1 if threads == 1 else thread_count(threads))

    def encode_batch(
        self, texts: Iterable[Input], threads: int | None = None, **options: Unpack[EncodeOptions]
    ) -> list[list[int]]:
        """The ids of each text. A large batch uses every core, or as many as `threads`."""
        texts, framing = _batch(texts), self._framing(**options)
        return self._engine.encode_batch(texts, framing, thread_count(threads))

    def encode_batch_to_numpy(
        self, texts: Iterable[Input], threads: int | None = None, **options: Unpack[EncodeOptions]
    ) -> Batch:
        texts, framing = _batch(texts), self._framing(**options)
        return Batch(*self._engine.encode_batch_to_numpy(texts, framing, thread_count(threads)))

    def encode_padded(
        self,
        texts: Iterable[Input],
        *,
        threads: int | None = None,
        length: int | None = None,
        side: Side = "right",
        **options: Unpack[EncodeOptions],
    ) -> tuple[NDArray[np.uint32], NDArray[np.bool_]]:
        """A matrix of ids, padded on `side` to `length` or the longest text, and its mask."""
        return self.encode_batch_to_numpy(texts, threads, **options).padded(
            self.pad_id, length, side
        )

    def tokenize(
        self, text: Input, *, threads: int | None = 1, **options: Unpack[EncodeOptions]
    ) -> Encoding:
        """Encode, keeping what offsets, pieces, truncation and windows need."""
        framing, engine = self._framing(**options), self._engine
        before, after = (
            (np.array(ids, np.uint32) for ids in framing.ends()) if framing else _NO_ENDS
        )
        if self.rule == "huggingface":
            source, own, spans = engine.locate(text, framing)
        else:
            ids, spans = engine.encode_to_numpy(text, framing, thread_count(threads)), None
            own = ids[len(before) : len(ids) - len(after)]
            source = utf8(text) if isinstance(text, str | bytes) else engine.decode(own)
        whole = Tokenized(source, own, before, after, engine, spans)
        return Encoding(whole, Run(0, len(own), len(before), len(after)))

    def encode_chat(
        self,
        messages: Messages,
        tools: Tools = None,
        add_generation_prompt: bool | None = None,
        *,
        continue_final_message: bool = False,
        sanitize_control_tokens: bool = False,
        **keywords: object,
    ) -> list[int]:
        """The ids of a chat, as transformers' `apply_chat_template` gives them.

        They end with what opens the assistant's turn, unless `add_generation_prompt` is false or
        `continue_final_message` leaves the last message open. With `sanitize_control_tokens`, an
        added token that the caller's strings spell stays plain text, so that nobody can forge a
        turn. The template sees `keywords` as variables. If it refuses the chat, that is an
        `InputError` with its message.
        """
        chat = _chat(messages, tools, keywords, add_generation_prompt, continue_final_message)
        return self._engine.encode_chat(chat, bool(sanitize_control_tokens))

    def render_chat(
        self,
        messages: Messages,
        tools: Tools = None,
        add_generation_prompt: bool | None = None,
        *,
        continue_final_message: bool = False,
        **keywords: object,
    ) -> str:
        """The text that `encode_chat` encodes."""
        chat = _chat(messages, tools, keywords, add_generation_prompt, continue_final_message)
        return self._engine.render_chat(chat)

    def stable_prefix(
        self, text: Text, allowed_special: AllowedSpecial = (), *, threads: int | None = 1
    ) -> StablePrefix:
        """Encode a prompt that will be continued."""
        source, allowed = utf8(text), self._special_ids(allowed_special)
        framing = self._framing(allowed_special)
        ids, stable, end = self._engine.stable_prefix(source, framing, thread_count(threads))
        return StablePrefix(ids, stable, source[end:], self._engine, allowed)

    def expand(self, ids: Ids) -> list[int]:
        """`ids` with each phrase replaced by the model's own ids for it.

        For any text, `expand(encode(text))` is `base.encode(text)`.
        """
        return self._engine.expand(ids)

    def decode(
        self, ids: Ids, *, skip_special: bool = False, on_unknown: OnUnknown | None = None
    ) -> str:
        """`decode_bytes` as a string, with U+FFFD for bytes that are not UTF-8."""
        if skip_special or on_unknown is not None:
            text = self.decode_bytes(ids, skip_special=skip_special, on_unknown=on_unknown)
            return text.decode(errors="replace")
        return self._engine.decode_text(ids)

    def decode_bytes(
        self, ids: Ids, *, skip_special: bool = False, on_unknown: OnUnknown | None = None
    ) -> bytes:
        """The exact bytes. An unknown id is an error, unless `on_unknown` is there to be told."""
        if skip_special or on_unknown is not None:
            return self._engine.decode_skipping(ids, skip_special, on_unknown, True)[0]
        return self._engine.decode(ids)

    def _framing(
        self,
        allowed_special: AllowedSpecial = (),
        add_bos: bool = False,
        add_eot: bool = False,
        add_special_tokens: bool = False,
    ) -> Framing | None:
        if not (allowed_special or add_bos or add_eot or add_special_tokens):
            return None
        allowed = None if allowed_special == "all" else self._special_ids(allowed_special)
        return self._cached_framing(allowed, bool(add_bos), bool(add_eot), bool(add_special_tokens))

    def _special_ids(self, names: AllowedSpecial) -> tuple[int, ...]:
        if names == "all":
            return tuple(self._specials.values())
        try:
            return tuple(
                sorted({self._specials[name] for name in several("allowed_special", names)})
            )
        except KeyError as error:
            raise InputError(
                f"{error.args[0]!r} is not a special token of this vocabulary"
            ) from None


def _batch(texts: Iterable[Input]) -> Iterable[Input]:
    return in_order("texts", several("texts", texts))


def _chat(
    messages: Messages,
    tools: Tools,
    keywords: dict[str, object],
    add_generation_prompt: bool | None,
    continue_final_message: bool,
) -> Chat:
    return Chat(
        as_json("messages", in_order("messages", several("messages", messages))),
        as_json("tools", tools),
        as_json("keywords", keywords),
        add_generation_prompt,
        is_continued(continue_final_message),
    )
