"""A large JSON Lines file, made by repeating the training corpus."""

import gzip
import random
from pathlib import Path

import common


def repeated_corpus(corpus: Path, size: int) -> tuple[Path, float]:
    """A cached file of at least `size` bytes, and how many times it holds each document.

    Each pass takes the documents of all domains in a new order. Repeats favour an encoder that
    caches words, as gigatoken does; lengthmax has no cache.
    """
    lines = []
    for source in sorted((corpus / "train").glob("*.jsonl.gz")):
        lines += gzip.decompress(source.read_bytes()).splitlines(keepends=True)
    path = common.cache_path(corpus, "english", f"repeated-{size}").with_suffix(".jsonl")
    if not path.exists():
        shuffle, partial = random.Random(0).shuffle, path.with_suffix(".partial")
        with partial.open("wb") as file:
            while file.tell() < size:
                shuffle(lines)
                file.writelines(line for line in lines if file.tell() < size)
        partial.replace(path)
    return path, path.stat().st_size / sum(map(len, lines))
