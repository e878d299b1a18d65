"""The vocabulary that a command works with, and the flags that name it or add a chat template."""

import functools
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from lengthmax._common.bundled import vocabulary_file
from lengthmax.errors import InputError, VocabularyWarning, printable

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


@dataclass(frozen=True)
class Template:
    file: Path
    named_tokens: dict[str, str]

    def attached_to(self, tokenizer: "Tokenizer") -> "Tokenizer":
        from lengthmax.export.chat_template import read_template

        if unknown := set(self.named_tokens.values()) - tokenizer.special_tokens.keys():
            raise InputError(f"{min(unknown)!r} is not a special token of this vocabulary")
        return tokenizer.with_chat_template(read_template(self.file), **self.named_tokens)


def template_options(command: Callable[..., Any]) -> Callable[..., Any]:
    """Add --chat-template and its companions; the command receives one `template`, or None."""

    @click.option(
        "--chat-template",
        type=click.Path(dir_okay=False, path_type=Path),
        help="Attach this Jinja file, in place of any template. The vocabulary gets a new id.",
    )
    @click.option("--bos-token", metavar="TOKEN", help="What the template's `bos_token` is.")
    @click.option("--eos-token", metavar="TOKEN", help="What the template's `eos_token` is.")
    @functools.wraps(command)
    def with_template(*args: Any, chat_template: Path | None, **kwargs: Any) -> Any:
        flags = {name: kwargs.pop(name) for name in ("bos_token", "eos_token")}
        named_tokens = {name: token for name, token in flags.items() if token is not None}
        if named_tokens and not chat_template:
            raise click.UsageError("--bos-token and --eos-token go with --chat-template")
        template = chat_template and Template(chat_template, named_tokens)
        return command(*args, template=template, **kwargs)

    return with_template
