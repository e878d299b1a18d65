"""A large JSON Lines file, made by repeating the training corpus."""

import gzip
import random
from pathlib import Path

from kept import kept


def repeated_corpus(corpus: Path, size: int) -> tuple[Path, float]:
    """A cached file of at least `size` bytes, and how many times it holds each document.

    Each pass takes the documents of all domains in a new order. Repeats favour an encoder that
    caches words, as gigatoken does; lengthmax has no cache.
    """
    sources, lines = sorted((corpus / "train").glob("*.jsonl.gz")), []
    for source in sources:
        lines += gzip.decompress(source.read_bytes()).splitlines(keepends=True)

    def write(path: Path) -> None:
        shuffle = random.Random(0).shuffle
        with path.open("wb") as file:
            while file.tell() < size:
                shuffle(lines)
                file.writelines(line for line in lines if file.tell() < size)

    path = kept(f"repeated-{size}.jsonl", write, sources)
    return path, path.stat().st_size / sum(map(len, lines))
