"""Our encoder and its peers behind one shape, each called in the fastest way that it offers."""

import json
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import numpy as np

from lengthmax.huggingface.steps import from_byte_level

Method = Callable[[Any], Any]

GPT2_PATTERN = r"""'s|'t|'re|'ve|'m|'ll|'d| ?\p{L}+| ?\p{N}+| ?[^\s\p{L}\p{N}]+|\s+(?!\S)|\s+"""


@dataclass(frozen=True)
class Encoder:
    """Where a library has no array output, the array methods return what it has at no cost."""

    array: Method
    list: Method
    batch_array: Method
    batch_list: Method
    decode: Method
    as_list: Callable[[Any], Iterable[int]] = lambda ids: np.asarray(ids).tolist()
    """Turns what `array` gave, or a row of `batch_array`, into ids for checking."""


def lengthmax(path: Path) -> Encoder:
    from lengthmax import Tokenizer

    tok = Tokenizer.load(path)
    return Encoder(
        tok.encode_to_numpy,
        tok.encode,
        tok.encode_batch_to_numpy,
        tok.encode_batch,
        tok.decode_bytes,
    )


def gigatoken(path: Path) -> Encoder:
    from gigatoken import Tokenizer

    tok = Tokenizer.from_json(path.read_bytes())
    return Encoder(
        tok.encode,
        lambda text: tok.encode(text).tolist(),
        lambda texts: tok.encode_batch(texts, parallel=False),
        lambda texts: tok.encode_batch_list(texts, parallel=False),
        tok.decode,
    )


def tokenizers(path: Path) -> Encoder:
    from tokenizers import Tokenizer, set_max_threads

    set_max_threads(1)
    return _with_encoding_objects(tok := Tokenizer.from_file(path).compile(), tok.decode)


def tokie(path: Path) -> Encoder:
    from tokie import Tokenizer

    return _with_encoding_objects(tok := Tokenizer.from_json(str(path)), tok.decode_bytes)


def fastokens(path: Path) -> Encoder:
    from fastokens import Tokenizer

    def rows(ids: bytes, bounds: bytes) -> Iterator[SimpleNamespace]:
        """Lazy, so that only the check pays for it."""
        for row in np.split(np.frombuffer(ids, np.uint32), np.frombuffer(bounds, np.int64)[1:-1]):
            yield SimpleNamespace(ids=row.tolist())

    tok = Tokenizer.from_file(str(path))
    return replace(
        _with_encoding_objects(tok, tok.decode),
        batch_array=lambda texts: rows(*tok.encode_batch_flat(texts)),
    )


def _with_encoding_objects(tok: Any, decode: Method) -> Encoder:
    return Encoder(
        tok.encode,
        lambda text: tok.encode(text).ids,
        tok.encode_batch,
        lambda texts: [encoding.ids for encoding in tok.encode_batch(texts)],
        decode,
        as_list=lambda encoding: encoding.ids,
    )


def tiktoken(path: Path) -> Encoder:
    from tiktoken import Encoding

    vocab = json.loads(path.read_bytes())["model"]["vocab"]
    ranks = {from_byte_level(token): id for token, id in vocab.items()}
    tok = Encoding("bpe", pat_str=GPT2_PATTERN, mergeable_ranks=ranks, special_tokens={})
    # On one core a loop beats its batch method, which goes through a thread pool.
    return Encoder(
        tok.encode_to_numpy,
        tok.encode_ordinary,
        lambda texts: list(map(tok.encode_to_numpy, texts)),
        lambda texts: list(map(tok.encode_ordinary, texts)),
        tok.decode_bytes,
    )


PEERS = (gigatoken, fastokens, tokenizers, tokie, tiktoken)
