"""The vocabulary that a command works with: a file, a model's, a bundled one or a server's."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

import click

from lengthmax._common.bundled import vocabulary_file
from lengthmax.errors import VocabularyWarning, printable

if TYPE_CHECKING:
    from lengthmax.client import Client, Connection
    from lengthmax.tokenizer import Tokenizer

BUNDLED = "default"

vocab_option = click.option(
    "--vocab",
    metavar="PATH|NAME|ID",
    default=BUNDLED,
    help="A vocabulary file, a model's folder or tokenizer.json, the bundled `default` or `model`, "
    "or with --server a name or an id.",
)


def load_vocabulary(path: str | Path | None) -> "Tokenizer":
    """What `path` holds; a bundled vocabulary for no path, or for the word `default` or `model`."""
    from lengthmax.tokenizer import Tokenizer

    if path is None or str(path) == BUNDLED:
        return Tokenizer.default()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", VocabularyWarning)
        tokenizer = Tokenizer.load(vocabulary_file(Path(path)))
    say_caveats(path, tokenizer)
    return tokenizer


def say_caveats(source: str | Path, tokenizer: "Tokenizer") -> None:
    for caveat in tokenizer.caveats:
        click.echo(printable(f"Warning: {source}: {caveat}"), err=True)


@contextmanager
def open_tokenizer(vocab: str, connection: "Connection | None") -> Iterator["Tokenizer | Client"]:
    if connection is None:
        yield load_vocabulary(vocab)
        return
    from lengthmax.client import Client

    with Client(connection, vocabulary=vocab) as client:
        yield client


def vocabulary_id(tokenizer: "Tokenizer | Client") -> str | None:
    """For a client, the vocabulary that has served it."""
    return tokenizer.id if hasattr(tokenizer, "id") else tokenizer.vocabulary_id
