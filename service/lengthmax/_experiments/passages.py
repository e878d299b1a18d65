"""Short passages of a corpus, and samples of them that depend on the text alone."""

import hashlib
import heapq
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory

from lengthmax.corpus import Corpus
from lengthmax.corpus.batches import piece_end
from lengthmax.errors import InputError

# Short enough that a small sample covers many documents, and that one long document can be
# divided between training and testing.
PASSAGE_BYTES = 8 << 10
RANKS = 1 << 64
SHARE_HELD_OUT = 0.1
"""Of a text that has to serve for both training and testing."""


def _passages_of(corpus: Corpus) -> Iterator[bytes]:
    for batch in corpus.batches():
        yield from cut_into_passages(batch.texts)


def cut_into_passages(texts: Iterable[bytes]) -> Iterator[bytes]:
    """Each text whole if it is short, and otherwise cut between lines or words."""
    for text in filter(None, texts):
        start = 0
        while len(text) - start > PASSAGE_BYTES:
            stop = piece_end(text, start, PASSAGE_BYTES)
            yield text[start:stop]
            start = stop
        yield text[start:]


def rank(passage: bytes) -> int:
    """A number below `RANKS` that is as good as random, but the same for every copy."""
    return int.from_bytes(hashlib.blake2b(passage, digest_size=8).digest(), "big")


class PassageSample:
    """The distinct passages of lowest rank that fit `max_bytes`, whatever order they come in."""

    def __init__(self, max_bytes: int) -> None:
        self.bytes_seen = 0
        self._room = max_bytes
        self._heap: list[tuple[int, bytes]] = []  # The highest rank is on top.
        self._ranks: set[int] = set()
        self._lowest_dropped = RANKS

    @classmethod
    def of(cls, corpus: Corpus, max_bytes: int) -> "PassageSample":
        sample = cls(max_bytes)
        sample.add(_passages_of(corpus))
        return sample

    def add(self, passages: Iterable[bytes]) -> None:
        for passage in passages:
            self.bytes_seen += len(passage)
            if (new := rank(passage)) < self._lowest_dropped and new not in self._ranks:
                heapq.heappush(self._heap, (-new, passage))
                self._ranks.add(new)
                self._room -= len(passage)
                while self._room < 0 and len(self._heap) > 1:
                    self._drop_highest()

    def passages(self) -> list[bytes]:
        """By rank, so that any beginning of the list is a sample too."""
        return [passage for _, passage in sorted(self._heap, reverse=True)]

    def _drop_highest(self) -> None:
        negated_rank, passage = heapq.heappop(self._heap)
        self._lowest_dropped = -negated_rank
        self._ranks.remove(-negated_rank)
        self._room += len(passage)


def first_bytes(passages: Iterable[bytes], size: float) -> list[bytes]:
    """The fewest passages from the beginning that together reach `size`."""
    taken = []
    for passage in passages:
        if size <= 0:
            break
        taken.append(passage)
        size -= len(passage)
    return taken


@contextmanager
def held_out_split(
    corpus: Corpus, held_out: Corpus | None, held_out_bytes: int, training_bytes: int, scratch: Path
) -> Iterator[tuple[list[bytes], Iterator[bytes]]]:
    """Passages to score a model on, and about `training_bytes` of others to train it on.

    The first are a sample of `held_out` or else of `corpus`. That is read twice, so a pipe is
    copied into the folder `scratch` until the block ends.
    """
    with TemporaryDirectory(dir=scratch, prefix=".") as spool:
        corpus = corpus.spooled(spool)
        sample = PassageSample.of(corpus, held_out_bytes)
        if not sample.bytes_seen:
            raise InputError("there is no text to train on")
        if held_out is None:
            scored = first_bytes(sample.passages(), SHARE_HELD_OUT * sample.bytes_seen)
        elif not (scored := PassageSample.of(held_out, held_out_bytes).passages()):
            raise InputError("there is no held-out text")
        # Train on the passages of the highest ranks, because the held-out ones have the lowest.
        lowest_rank = RANKS * (1 - training_bytes / sample.bytes_seen)
        yield scored, _to_train_on(corpus, lowest_rank, set(scored))


def _to_train_on(corpus: Corpus, lowest_rank: float, excluded: set[bytes]) -> Iterator[bytes]:
    is_empty = True
    for passage in _passages_of(corpus):
        if rank(passage) >= lowest_rank and passage not in excluded:
            is_empty = False
            yield passage
    if is_empty and lowest_rank > 0:
        raise InputError("the sample of text to train on is empty: raise --training-bytes")
    if is_empty:
        raise InputError("no text is left to train on once some is held out: give more of it")
