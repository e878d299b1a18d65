"""Batches of documents, of a bounded size however long a document is."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field

BATCH_BYTES = 1 << 20
PIECE_BYTES = 1 << 20


@dataclass
class DocumentBatch:
    """Consecutive documents, in UTF-8."""

    texts: list[bytes] = field(default_factory=list)
    unfinished: bool = False
    """Whether the last text goes on as the first text of the next batch."""
    consumed: int = 0
    """Bytes of input read for this batch, as stored: the measure of progress."""
    skipped: int = 0
    """Broken records left out under `skip_invalid`."""


def rebatch(runs: Iterable[DocumentBatch]) -> Iterator[DocumentBatch]:
    """Even out what a reader yields.

    A reader breaks a long document wherever its blocks happen to end. Here it is cut again, at
    places that depend on its text alone, so that it gives the same pieces in every file format.
    """
    batch, size, rest = DocumentBatch(), 0, b""
    for run in runs:
        batch.consumed += run.consumed
        batch.skipped += run.skipped
        texts = run.texts
        if texts:
            texts[0], rest = rest + texts[0], b""
        if max(map(len, texts), default=0) <= PIECE_BYTES:
            batch.texts += texts
            size += sum(map(len, texts)) + len(texts)
        else:
            for text in texts:
                start = 0
                while len(text) - start > PIECE_BYTES:
                    stop = piece_end(text, start, PIECE_BYTES)
                    batch.texts.append(text[start:stop])
                    batch.unfinished = True
                    yield batch
                    batch, size, start = DocumentBatch(), 0, stop
                batch.texts.append(text[start:])
                size += len(text) - start
        if run.unfinished and texts:
            rest = batch.texts.pop()
            size -= len(rest)
        if size >= BATCH_BYTES:
            yield batch
            batch, size = DocumentBatch(), 0
    if batch != DocumentBatch():
        yield batch


def piece_end(text: bytes, start: int, size: int) -> int:
    """After a line if one ends near, else before a word, else between two characters."""
    earliest, stop = start + size // 2, start + size
    if (newline := text.rfind(b"\n", earliest, stop)) >= 0:
        return newline + 1
    if (space := text.rfind(b" ", earliest, stop)) >= 0:
        return space
    return next((at for at in range(stop, stop - 4, -1) if text[at] & 0xC0 != 0x80), stop)
