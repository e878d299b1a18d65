"""What a load test sends, and how hard."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from typing import Literal

from lengthmax.errors import InputError

Mode = Literal["unary", "batch", "stream", "client"]

# Enough that the server meets varied text, few enough that each can be decoded after the run.
MAX_TEXTS = 4096
MAX_BYTES = 16 * 2**20


@dataclass(frozen=True, kw_only=True)
class LoadPlan:
    """The settings of one load test.

    Attributes:
        mode: The RPC to call: Encode (`unary`), EncodeBatch (`batch`) or EncodeStream (`stream`).
            `client` goes through `AsyncClient.encode`.
        vocabulary: The name or id to ask for.
        batch_size: Texts in a call, in the mode `batch`.
        concurrency: Callers, each of which sends again when it is answered (a closed loop).
        rate: In place of that, calls a second, whatever the server does (an open loop).
        connections: Connections of each process.
        processes: Generator processes that share the load.
        duration: Seconds to measure.
        warmup: Seconds of load before that.
        check: Whether to decode each distinct answer after the run, and compare it with its text.
    """

    mode: Mode = "unary"
    vocabulary: str = "default"
    batch_size: int = 64
    concurrency: int = 32
    rate: float | None = None
    connections: int = 1
    processes: int = 1
    duration: float = 10.0
    warmup: float = 1.0
    check: bool = True

    def __post_init__(self) -> None:
        if not math.isfinite(self.duration + self.warmup + (self.rate or 0)):
            raise InputError("the duration, the warm-up and the rate must be finite numbers")
        if self.rate is None and self.concurrency < self.processes:
            raise InputError(
                f"{self.processes} processes cannot share a concurrency of {self.concurrency}"
            )

    @property
    def texts_per_call(self) -> int:
        """`batch_size` in the mode `batch`, and otherwise 1."""
        return self.batch_size if self.mode == "batch" else 1

    def shares(self) -> list["LoadPlan"]:
        """A plan for each process; together they make this one."""
        return [
            replace(
                self,
                processes=1,
                concurrency=len(range(process, self.concurrency, self.processes)),
                rate=self.rate and self.rate / self.processes,
            )
            for process in range(self.processes)
        ]


def python_manual() -> list[bytes]:
    """Over half a megabyte of English that comes with every Python: its language reference."""
    from pydoc_data.topics import topics

    return [topic.encode() for topic in dict.fromkeys(topics.values())]


def cut_texts(documents: Iterable[bytes], size: int) -> list[str]:
    """Cut the start of `documents` into texts of `size` bytes, less any split character.

    There are at most 4,096. Input that is shorter than one text is repeated to fill it, and none at
    all is an `InputError`.

    >>> cut_texts([b"one of the best"], 6)
    ['one of', ' the b']
    """
    wanted = size * max(1, min(MAX_TEXTS, MAX_BYTES // size))
    source = b"\n".join(_leading(documents, wanted))[:wanted]
    if not source:
        raise InputError("the input holds no text to send")
    if len(source) < size:
        source = b"\n".join([source] * (size // len(source) + 1))
    starts = range(0, len(source) - size + 1, size)
    return [source[start : start + size].decode(errors="ignore") for start in starts]


def _leading(documents: Iterable[bytes], wanted: int) -> Iterator[bytes]:
    for document in filter(None, documents):
        yield document
        wanted -= len(document)
        if wanted <= 0:
            return
