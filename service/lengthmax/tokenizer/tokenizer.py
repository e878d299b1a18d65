"""The tokenizer: one immutable vocabulary, compiled."""

import warnings
from collections.abc import Callable, Iterable
from functools import cache, cached_property, lru_cache
from pathlib import Path
from typing import Literal, cast

import numpy as np
from numpy.typing import NDArray
from typing_extensions import Self, Unpack

from lengthmax._common.bundled import Name, bundled_file
from lengthmax._common.chat import Messages, Tools, as_json, is_continued
from lengthmax._common.files import StrPath, write_atomically
from lengthmax._common.inputs import (
    AllowedSpecial,
    EncodeOptions,
    Ids,
    Input,
    Kind,
    OnUnknown,
    Rule,
    Side,
    Text,
    in_order,
    several,
    thread_count,
    unknown_option,
    utf8,
)
from lengthmax._engine import Chat, CompiledSpecials, Engine
from lengthmax.errors import InputError, VocabularyError, VocabularyWarning, printable
from lengthmax.tokenizer.batch import Batch
from lengthmax.tokenizer.encoding import Encoding, Tokenized, TokenRange
from lengthmax.tokenizer.loading import engine_at, engine_of
from lengthmax.tokenizer.stable_prefix import StablePrefix

COMPILED_SPECIALS_KEPT = 64


class Tokenizer:
    """Turns text into ids and back. Immutable, safe to share between threads, and picklable.

    Get one from `default`, `bundled`, `load`, `from_bytes`, `from_tokens` or `lengthmax.train`.
    `encode` describes the inputs, options and errors that the encoding methods share.

    >>> tok = Tokenizer.default()
    >>> tok.encode("The United States of America")
    [348, 2758, 13524]
    >>> tok.decode([2758])
    ' United States'
    """

    def __init__(self, engine: Engine) -> None:
        """Use `load`, `default`, `bundled`, `from_bytes` or `from_tokens`."""
        self._engine = engine
        self._id = engine.id()
        self._special_tokens = {token: id for id, token in engine.special_tokens()}
        self._compile_specials = lru_cache(COMPILED_SPECIALS_KEPT)(engine.compile_specials)

    @classmethod
    def load(cls, path: StrPath) -> "Tokenizer":
        """Read a vocabulary file, a HuggingFace model's folder, or a tokenizer.json.

        Each of the tokenizer's `caveats` is issued as a `VocabularyWarning`.

        Raises:
            VocabularyError: The file is damaged, or in a format that this release cannot read.
            OSError: It is missing or unreadable. Nothing is ever downloaded.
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
        """Read the content of a vocabulary file or a tokenizer.json, in UTF-8 or UTF-16.

        Raises `VocabularyError` as `load` does, but does not warn of `caveats`.
        """
        return cls(engine_of(data))

    @staticmethod
    def default() -> "Tokenizer":
        """The bundled vocabulary of 50,000 tokens, which has the same ids in every release."""
        return Tokenizer.bundled("default")

    @staticmethod
    @cache
    def bundled(name: Name) -> "Tokenizer":
        """A vocabulary that comes with the package, loaded once and then shared.

        `"default"` is that of `default()`. `"model"` has the same size and training text, but was
        trained with the `model` preset. Any other name is an `InputError`.
        """
        return Tokenizer.load(bundled_file(name))

    @classmethod
    def from_tokens(
        cls, tokens: Iterable[Text], *, special_tokens: Iterable[str] = (), rule: Rule = "longest"
    ) -> "Tokenizer":
        """Build a vocabulary from a list of tokens, with `rule` as its way to split a text.

        Ids go to the 256 bytes, `<eot>`, `<pad>`, `special_tokens` and `tokens`, in that order.
        Raises `VocabularyError` if a token is repeated, or is not 2 to 255 bytes long.

        >>> Tokenizer.from_tokens(["one of", " the"]).encode("one of the!")
        [258, 259, 33]
        """
        learned = [utf8(token) for token in several("tokens", tokens)]
        specials = [utf8(name).decode() for name in several("special_tokens", special_tokens)]
        return cls(Engine.from_tokens(learned, specials, rule))

    def with_chat_template(self, source: str, **named_tokens: str) -> "Tokenizer":
        """A tokenizer with the same tokens, a new `id`, and the Jinja `source` as chat template.

        `named_tokens` set what the template sees as `bos_token`, `eos_token` and so on. Raises
        `VocabularyError` if the template does not parse. `render_chat` has an example.
        """
        named = {name: utf8(token).decode() for name, token in named_tokens.items()}
        return type(self)(self._engine.with_chat_template(utf8(source).decode(), named))

    def with_phrases(self, phrases: Iterable[str]) -> "Tokenizer":
        """This model's tokenizer with `phrases`, in place of any that it has, as its last tokens.

        A phrase is a run of whole words, as the model's pre-tokenizer splits them.
        `lengthmax.train(..., extend=model_folder)` chooses good ones.

        Raises:
            VocabularyError: A phrase is already a token, or holds one of the model's added tokens.
            InputError: This tokenizer cannot take phrases, as a Length-MAX vocabulary cannot.
        """
        texts = [utf8(text).decode() for text in in_order("phrases", several("phrases", phrases))]
        return type(self)(self._engine.with_phrases(texts))

    def save(self, path: StrPath) -> None:
        """Write the vocabulary file that `load` reads. A file at `path` is replaced atomically."""
        write_atomically(path, self.to_bytes())

    def to_bytes(self) -> bytes:
        """The content of the vocabulary file, which `from_bytes` reads."""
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
        """A hash of all that decides the output, the chat template included.

        Tokenizers are equal if their ids are. Store it with any token ids that you keep.
        """
        return self._id

    @property
    def vocab_size(self) -> int:
        """The number of ids, bytes and special tokens included: the rows that a model needs."""
        return self._engine.vocab_size()

    @property
    def kind(self) -> Kind:
        """`lengthmax`, or `huggingface` for a model's own tokenizer, with phrases or without."""
        return self._engine.kind()

    @property
    def rule(self) -> Rule | Literal["huggingface"]:
        """How a text is split into tokens.

        - `longest`: take the longest token that matches, from left to right.
        - `fewest`: take the split with the fewest tokens.
        - `words`: as `longest`, but a token of several words never ends inside a word.
        - `huggingface`: as a model's own tokenizer does, with phrases or without.
        """
        return cast(Rule, self._engine.rule())

    @property
    def instruction_set(self) -> str:
        """The vector instructions in use: `avx512-wide`, `avx512`, `avx2` or `portable`.

        All give the same ids. To force one, set `LENGTHMAX_SIMD` before loading the vocabulary.
        """
        return self._engine.instruction_set()

    @property
    def special_tokens(self) -> dict[str, int]:
        """The id of each special token, by its spelling."""
        return dict(self._special_tokens)

    @property
    def named_tokens(self) -> dict[str, str]:
        """What a chat template sees as `bos_token`, `eos_token` and so on."""
        return self._engine.named_tokens()

    @property
    def chat_template(self) -> str | None:
        """The Jinja source that `encode_chat` uses, or None if there is none."""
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
        """The id of `eos_token`, which is `<eot>` unless a model or a template names another.

        Raises `InputError` if the vocabulary names no `eos_token` that is one of its tokens.
        """
        return self._engine.eot_id()

    @property
    def pad_id(self) -> int:
        """The id of `<pad>`, or of a model's `pad_token`; otherwise `eot_id`."""
        return self._engine.pad_id()

    @property
    def bos_id(self) -> int:
        """The id of `<bos>`, or of a model's `bos_token`; otherwise `eot_id`, as in GPT-2."""
        return self._engine.bos_id()

    def token_bytes(self, id: int) -> bytes:
        """The bytes that a token adds to a text. An unknown id is an `InputError`."""
        return self._engine.pieces([id])[0]

    def learned_tokens(self) -> list[bytes]:
        """The tokens after the bytes and the special tokens, in the order of their ids.

        A model's own tokenizer has no such list, and raises `InputError`.
        """
        return self._engine.learned_tokens()

    # Encoding a short text takes about a microsecond, so a Python call is a real cost. The next
    # three methods therefore skip `_specials` and `thread_count` when given the defaults.

    def encode(
        self, text: Input, *, threads: int | None = 1, **options: Unpack[EncodeOptions]
    ) -> list[int]:
        """Turn a text into token ids.

        Args:
            text: A string, any bytes, or a list of segments, each a text or a list of ready ids.
                No token spans two segments.
            threads: How many may share a long input; None for every core. The ids are the same.
            allowed_special: The special tokens to recognise in the text, or "all". By default
                their spellings are plain text, which is what untrusted input needs.
            add_bos: Put `bos_id` first.
            add_eot: Put `eot_id` last.
            add_special_tokens: In place of those two, add what the model expects around a text,
                as transformers does by default.

        Raises:
            InputError: A string has a lone surrogate, a ready id or an allowed special token is
                not in the vocabulary, or the options contradict each other.

        >>> tok = Tokenizer.default()
        >>> tok.encode("Hello, world!", add_eot=True)
        [23253, 44, 658, 33, 256]
        >>> tok.encode("Hello<eot>", allowed_special=["<eot>"])
        [23253, 256]
        >>> tok.encode(["Hello", [44, 658], "!"])
        [23253, 44, 658, 33]
        """
        specials = self._specials(**options) if options else None
        return self._engine.encode(text, specials, 1 if threads == 1 else thread_count(threads))

    def encode_to_numpy(
        self, text: Input, *, threads: int | None = 1, **options: Unpack[EncodeOptions]
    ) -> NDArray[np.uint32]:
        """Like `encode`, but returns an array, which is faster for a long text."""
        specials = self._specials(**options) if options else None
        threads = 1 if threads == 1 else thread_count(threads)
        return self._engine.encode_to_numpy(text, specials, threads)

    def count(
        self, text: Input, *, threads: int | None = 1, **options: Unpack[EncodeOptions]
    ) -> int:
        """The number of ids that `encode` would return, without making the list."""
        specials = self._specials(**options) if options else None
        return self._engine.count(text, specials, 1 if threads == 1 else thread_count(threads))

    def encode_batch(
        self, texts: Iterable[Input], threads: int | None = None, **options: Unpack[EncodeOptions]
    ) -> list[list[int]]:
        """`encode` each text. A large batch uses every core, or as many as `threads`.

        A single string, a mapping or a whole table is a `TypeError`; one column will do.

        >>> Tokenizer.default().encode_batch(["Hello, world!", "Hello"])
        [[23253, 44, 658, 33], [23253]]
        """
        texts, specials = _batch(texts), self._specials(**options)
        return self._engine.encode_batch(texts, specials, thread_count(threads))

    def encode_batch_to_numpy(
        self, texts: Iterable[Input], threads: int | None = None, **options: Unpack[EncodeOptions]
    ) -> Batch:
        """Like `encode_batch`, but returns a `Batch`, which holds all the ids in one array."""
        texts, specials = _batch(texts), self._specials(**options)
        return Batch(*self._engine.encode_batch_to_numpy(texts, specials, thread_count(threads)))

    def encode_padded(
        self,
        texts: Iterable[Input],
        *,
        threads: int | None = None,
        length: int | None = None,
        side: Side = "right",
        **options: Unpack[EncodeOptions],
    ) -> tuple[NDArray[np.uint32], NDArray[np.bool_]]:
        """Encode a batch into a matrix with a row for each text, and a mask of its real ids.

        Rows are filled with `pad_id` on `side`, to `length` or else to the longest text. Nothing
        is truncated: a text of more than `length` tokens is an `InputError`.

        >>> ids, mask = Tokenizer.default().encode_padded(["Hello world", "Hello"])
        >>> ids.tolist(), mask.tolist()
        ([[23253, 658], [23253, 257]], [[True, True], [True, False]])
        """
        return self.encode_batch_to_numpy(texts, threads, **options).padded(
            self.pad_id, length, side
        )

    def tokenize(
        self, text: Input, *, threads: int | None = 1, **options: Unpack[EncodeOptions]
    ) -> Encoding:
        """Like `encode`, but returns an `Encoding`, for offsets, pieces, truncation and windows."""
        specials = self._specials(**options)
        ids, alignment = self._engine.tokenize(text, specials, thread_count(threads))
        before, after = specials.ends() if specials else ([], [])
        whole = Tokenized(ids, before, after, alignment, self._engine)
        return Encoding(whole, TokenRange(0, len(ids), len(before), len(after)))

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

        Args:
            messages: Mappings with a `role` and its `content`, or dataclasses or pydantic models.
            tools: The JSON schema of each function that the model may call.
            add_generation_prompt: End with what opens the assistant's turn. By default this is
                done unless the final message is continued.
            continue_final_message: Leave the last message open, for the model to go on with.
            sanitize_control_tokens: Where the caller's strings spell an added token, keep it as
                plain text, so that nobody can forge a turn.
            keywords: Further variables for the template, such as `enable_thinking`.

        Raises:
            InputError: There is no chat template, or it refuses the chat.
            TypeError: An argument cannot be written as JSON.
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
        """The text that `encode_chat` encodes, given the same arguments.

        >>> template = "{% for m in messages %}{{ m.role }}: {{ m.content }}<eot>{% endfor %}"
        >>> tok = Tokenizer.default().with_chat_template(template)
        >>> tok.render_chat([{"role": "user", "content": "Hello"}])
        'user: Hello<eot>'
        """
        chat = _chat(messages, tools, keywords, add_generation_prompt, continue_final_message)
        return self._engine.render_chat(chat)

    def stable_prefix(
        self, text: Text, allowed_special: AllowedSpecial = (), *, threads: int | None = 1
    ) -> StablePrefix:
        """Encode a prompt that will be continued, and find how many of its ids are final.

        Tokens can span words, so more text may change several of a prompt's last ids. This needs a
        Length-MAX vocabulary: with a model's own tokenizer it raises `InputError`.

        >>> tok = Tokenizer.from_tokens(["one of", "one of the"])
        >>> prefix = tok.stable_prefix("is one of t")
        >>> prefix.stable, prefix.rest
        (3, b'one of t')
        >>> [tok.token_bytes(id) for id in prefix.completions()]
        [b'one of the']
        """
        source, allowed = utf8(text), self._special_ids(allowed_special)
        specials = self._specials(allowed_special)
        ids, stable, end = self._engine.stable_prefix(source, specials, thread_count(threads))
        return StablePrefix(ids, stable, source[end:], self._engine, allowed)

    def expand(self, ids: Ids) -> list[int]:
        """`ids` with each phrase replaced by the model's own ids for it.

        For any text, `expand(encode(text))` is `base.encode(text)`. An unknown id is an
        `InputError`.
        """
        return self._engine.expand(ids)

    def decode(
        self, ids: Ids, *, skip_special: bool = False, on_unknown: OnUnknown | None = None
    ) -> str:
        """Turn ids into a string, with U+FFFD for bytes that are not UTF-8.

        A token may hold part of a character, so use `DecodeStream` for ids that come one by one.

        Args:
            skip_special: Leave special tokens out.
            on_unknown: Skip each id that is not in the vocabulary, and call this with its index
                and its value. By default such an id is an `InputError`.

        >>> Tokenizer.default().decode([23253, 44, 658, 33, 256], skip_special=True)
        'Hello, world!'
        """
        return self._engine.decode_text(ids, skip_special, on_unknown)

    def decode_bytes(
        self, ids: Ids, *, skip_special: bool = False, on_unknown: OnUnknown | None = None
    ) -> bytes:
        """Like `decode`, but returns the exact bytes.

        With a Length-MAX vocabulary, `decode_bytes(encode(data)) == data` for any bytes. A model's
        own tokenizer may normalize the text.
        """
        return self._engine.decode(ids, skip_special, on_unknown)

    def _specials(
        self,
        allowed_special: AllowedSpecial = (),
        add_bos: bool = False,
        add_eot: bool = False,
        add_special_tokens: bool = False,
        **unknown: object,
    ) -> CompiledSpecials | None:
        if unknown:
            raise unknown_option(min(unknown), EncodeOptions)
        if not (allowed_special or add_bos or add_eot or add_special_tokens):
            return None
        allowed = None if allowed_special == "all" else self._special_ids(allowed_special)
        return self._compile_specials(
            allowed, bool(add_bos), bool(add_eot), bool(add_special_tokens)
        )

    def _special_ids(self, names: AllowedSpecial) -> tuple[int, ...]:
        if names == "all":
            return tuple(self._special_tokens.values())
        if names == ():  # The default. Sorting an empty set would slow every short call.
            return ()
        try:
            return tuple(
                sorted({self._special_tokens[name] for name in several("allowed_special", names)})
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
