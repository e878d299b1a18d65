"""The blocking client."""

import copy
from collections.abc import Generator, Iterable
from contextlib import closing
from typing import Any

from typing_extensions import Self, Unpack

from lengthmax._common.chat import Messages, Tools
from lengthmax._common.inputs import EncodeOptions, Ids, Input, Text, in_order
from lengthmax.client import operations
from lengthmax.client.channel import Channel
from lengthmax.client.connection import DEFAULT_ADDRESS, Connection
from lengthmax.client.operations import (
    DecodeOptions,
    DecodeStreamOptions,
    Operation,
    Pin,
    Result,
    Streaming,
)
from lengthmax.client.requests import TokenizeOptions, chat_request, many_texts
from lengthmax.client.results import Decoded, Encoding
from lengthmax.v1.tokenizer_pb2 import StatsRequest, StatsResponse


class Client:
    """A client of a lengthmax server, safe to share between threads.

    It keeps to the vocabulary that serves its first call (its "pin"), whatever the server swaps in
    later, until `repin` is called. After a fork or in a pickle it connects anew, and keeps its pin.

    Each method's `timeout` is in seconds, and replaces the connection's. Calls other than streams
    are retried while the server is unavailable or overloaded. A call that fails raises a subclass
    of `CallError` that says why, such as `UnavailableError`, `InvalidRequestError`, or
    `NotFoundError` for an unknown vocabulary. An argument that cannot be sent is an `InputError`.

    Args:
        server: `host:port`, or a `Connection` to set credentials, deadline and retries too.
        vocabulary: A vocabulary's name or id.

    >>> with Client(address) as client:
    ...     ids = client.encode("Hello, world!")
    ...     ids, client.decode(ids)
    ([23253, 44, 658, 33], 'Hello, world!')
    """

    def __init__(
        self, server: str | Connection = DEFAULT_ADDRESS, *, vocabulary: str = "default"
    ) -> None:
        self._channel = Channel(Connection(server) if isinstance(server, str) else server)
        self._pin = Pin(vocabulary)

    @property
    def vocabulary_id(self) -> str | None:
        """The id of the pinned vocabulary; None before the first call."""
        return self._pin.id

    def repin(self, vocabulary: str | None = None, *, timeout: float | None = None) -> str:
        """Pin the vocabulary that a name or id means now, and return its id.

        By default that is the name that the client was last given. If this fails, the pin stays.
        """
        pin = Pin(self._pin.name if vocabulary is None else vocabulary)
        vocabulary_id = self._run(operations.identify(), timeout, pin)
        self._pin = pin
        return vocabulary_id

    def with_vocabulary(self, vocabulary: str) -> Self:
        """A client for another vocabulary, by name or id, that shares this one's connection."""
        other = copy.copy(self)
        other._pin = Pin(vocabulary)
        return other

    def encode(
        self, input: Input, *, timeout: float | None = None, **options: Unpack[EncodeOptions]
    ) -> list[int]:
        """The ids of a text, of bytes, or of a list of segments: texts and runs of ready ids.

        The options are those of `Tokenizer.encode`: `allowed_special`, `add_bos`, `add_eot` and
        `add_special_tokens`. So are those of the other methods that encode a text.
        """
        return self._run(operations.encode(input, options), timeout)

    def encode_batch(
        self,
        texts: Iterable[Text],
        *,
        timeout: float | None = None,
        **options: Unpack[EncodeOptions],
    ) -> list[list[int]]:
        """The ids of each text, in one call, which is much faster than a call for each."""
        return self._run(operations.encode_batch(texts, options), timeout)

    def count(
        self, input: Input, *, timeout: float | None = None, **options: Unpack[EncodeOptions]
    ) -> int:
        """The number of ids that `encode` would return. The server sends only that number."""
        return self._run(operations.count(input, options), timeout)

    def tokenize(
        self, input: Input, *, timeout: float | None = None, **options: Unpack[TokenizeOptions]
    ) -> Encoding:
        """Like `encode`, but returns an `Encoding` with whatever else the options ask for.

        Args:
            offsets: "bytes" or "chars", for each token's range of the input.
            pieces: Whether to return each token's bytes.
            truncate: Keep at most this many ids, removing from `side`: "right" or "left".
            window: Return `windows` of at most this many ids, which share up to `overlap`.
                It cannot be combined with `truncate`.
            stable_prefix: Whether to report which ids more text could change.
            completions: The same, and the tokens for token healing too.

        >>> with Client(address) as client:
        ...     encoding = client.tokenize("Hello, world!", pieces=True, truncate=3)
        >>> encoding.pieces, encoding.cut.ids
        ([b'Hello', b',', b' world'], [33])
        """
        return self._run(operations.tokenize(input, options), timeout)

    def tokenize_batch(
        self,
        texts: Iterable[Text],
        *,
        timeout: float | None = None,
        **options: Unpack[TokenizeOptions],
    ) -> list[Encoding]:
        """`tokenize` each text, in one call."""
        return self._run(operations.tokenize_batch(texts, options), timeout)

    def encode_chat(
        self,
        messages: Messages,
        tools: Tools = None,
        add_generation_prompt: bool | None = None,
        *,
        continue_final_message: bool = False,
        sanitize_control_tokens: bool = False,
        timeout: float | None = None,
        **keywords: Any,
    ) -> list[int]:
        """The ids of a chat, laid out by the vocabulary's template. See `Tokenizer.encode_chat`.

        A vocabulary with no template, or a template that refuses the chat, is an
        `InvalidRequestError`.
        """
        chat = chat_request(
            messages, tools, add_generation_prompt, continue_final_message, keywords
        )
        return self._run(operations.encode_chat(chat, sanitize_control_tokens), timeout)

    def render_chat(
        self,
        messages: Messages,
        tools: Tools = None,
        add_generation_prompt: bool | None = None,
        *,
        continue_final_message: bool = False,
        timeout: float | None = None,
        **keywords: Any,
    ) -> str:
        """The text that `encode_chat` encodes."""
        chat = chat_request(
            messages, tools, add_generation_prompt, continue_final_message, keywords
        )
        return self._run(operations.render_chat(chat), timeout)

    def decode(
        self, ids: Ids, *, timeout: float | None = None, **options: Unpack[DecodeOptions]
    ) -> str:
        """The text that `ids` spell, with U+FFFD for bytes that are not UTF-8.

        `skip_special` leaves special tokens out. An unknown id is an `InvalidRequestError`, unless
        `on_unknown` is given: the id is then skipped, and that is called with its index and value.
        """
        return self._run(operations.decode(ids, str, **options), timeout)

    def decode_bytes(
        self, ids: Ids, *, timeout: float | None = None, **options: Unpack[DecodeOptions]
    ) -> bytes:
        """Like `decode`, but returns the exact bytes."""
        return self._run(operations.decode(ids, bytes, **options), timeout)

    def encode_stream(
        self,
        inputs: Iterable[Input],
        *,
        timeout: float | None = None,
        **options: Unpack[EncodeOptions],
    ) -> Generator[list[int], None, None]:
        """Yield the ids of each input, in order and as it comes, over one stream.

        An input is taken only when the last has been answered, so for texts that are at hand
        `encode_batch` is much faster. A stream has no deadline unless `timeout` gives it one.
        """
        inputs = many_texts(inputs)
        streaming = operations.encode_stream(self._pinned(), options)
        return self._stream(streaming, inputs, timeout)

    def decode_stream(
        self,
        generated: Iterable["int | Ids"],
        *,
        timeout: float | None = None,
        **options: Unpack[DecodeStreamOptions],
    ) -> Generator[Decoded, None, None]:
        """Decode ids as a model generates them, yielding a `Decoded` for each id or list of ids.

        A last one follows with any text that was held back. `prompt`, `stop`, `skip_special` and
        `on_unknown` are as for `lengthmax.DecodeStream`. After a stop string, nothing more is
        taken from `generated`. There is no deadline unless `timeout` gives one.

        >>> with Client(address) as client:
        ...     steps = list(client.decode_stream([348, 2758, 13524, 33], stop=" of"))
        >>> [step.text for step in steps], steps[-1].stop
        (['The', ' United States', ''], ' of')
        """
        generated = in_order("generated", generated)
        streaming = operations.decode_stream(self._pinned(), **options)
        return self._stream(streaming, generated, timeout)

    def stats(self, *, timeout: float | None = None) -> StatsResponse:
        """The service's traffic, replicas, vocabularies and jobs."""
        channel = self._channel
        return channel.call(channel.stub.Stats, StatsRequest(), retry=True, timeout=timeout)

    def close(self) -> None:
        """Close the connection, also for the clients that share it through `with_vocabulary`.

        A later call is a `ValueError`.
        """
        self._channel.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def _pinned(self) -> str:
        return self._pin.id or self._run(operations.identify(), None)

    def _run(
        self, operation: Operation[Result], timeout: float | None, pin: Pin | None = None
    ) -> Result:
        pin = pin or self._pin
        method = getattr(self._channel.stub, operation.rpc)
        reply = self._channel.call(method, pin.stamp(operation), retry=True, timeout=timeout)
        if not pin.accepts(reply.vocabulary_id):
            reply = self._channel.call(method, pin.stamp(operation), retry=True, timeout=timeout)
        return operation.read(reply)

    def _stream(
        self, streaming: Streaming[Result], items: Iterable[Any], timeout: float | None
    ) -> Generator[Result, None, None]:
        method = getattr(self._channel.stub, streaming.rpc)
        replies = self._channel.exchange(method, map(streaming.request, items), timeout=timeout)
        with closing(replies):
            yield from map(streaming.read, replies)
