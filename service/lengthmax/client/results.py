"""What the clients return, read from the server's replies."""

from dataclasses import dataclass

from lengthmax.v1 import tokenizer_pb2 as pb


@dataclass(frozen=True)
class StablePrefix:
    """Which ids of a prompt more text could change.

    Attributes:
        count: How many of the leading ids no continuation could change.
        rest: The input after those ids. Encode it with the new text to continue.
        completions: Ids of the tokens that could continue the text, for token healing.
        partial_matches: Ids of the tokens that `rest` starts with, which healing allows too.
    """

    count: int
    rest: bytes
    completions: list[int]
    partial_matches: list[int]


@dataclass(frozen=True)
class Encoding:
    """The tokens of an input. Whatever was not asked for is empty or None.

    Attributes:
        ids: The token ids; empty when `windows` holds them.
        vocabulary_id: The vocabulary that gives them their meaning.
        offsets: Each token's half-open range of the input.
        pieces: Each token's bytes.
        span: The range of the input that a truncated result or a window covers.
        cut: What truncation removed, if anything.
        windows: The windows, whose offsets are relative to the whole input.
        stable_prefix: Which of the ids more text could change.
    """

    ids: list[int]
    vocabulary_id: str
    offsets: list[tuple[int, int]]
    pieces: list[bytes]
    span: tuple[int, int] | None
    cut: "Encoding | None"
    windows: list["Encoding"]
    stable_prefix: StablePrefix | None


@dataclass(frozen=True)
class Decoded:
    """One step of a streaming decode.

    Attributes:
        text: Whole characters, and nothing that could still become a stop string. May be empty.
        stop: The stop string that ended the stream with this step.
    """

    text: str
    stop: str | None


def read_encoding(reply: pb.EncodeResponse, vocabulary_id: str) -> Encoding:
    prefix = _read_prefix(reply.stable_prefix) if reply.HasField("stable_prefix") else None
    return Encoding(
        ids=reply.ids[:],
        vocabulary_id=vocabulary_id,
        offsets=list(zip(reply.starts[:], reply.ends[:], strict=True)),
        pieces=reply.pieces[:],
        span=(reply.span.start, reply.span.end) if reply.HasField("span") else None,
        cut=read_encoding(reply.cut, vocabulary_id) if reply.HasField("cut") else None,
        windows=[read_encoding(window, vocabulary_id) for window in reply.windows],
        stable_prefix=prefix,
    )


def _read_prefix(prefix: pb.StablePrefix) -> StablePrefix:
    return StablePrefix(prefix.count, prefix.rest, prefix.completions[:], prefix.partial_matches[:])
