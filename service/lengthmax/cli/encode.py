"""`lengthmax encode`: text to ids."""

import json
import os
import sys
from collections.abc import Iterable, Iterator
from itertools import cycle
from typing import TYPE_CHECKING, BinaryIO

import click

from lengthmax.cli.connection import connection_options
from lengthmax.cli.vocabulary import open_tokenizer, vocab_option, vocabulary_id
from lengthmax.inputs import EncodeOptions

if TYPE_CHECKING:
    from lengthmax.client import Client, Connection
    from lengthmax.tokenizer import Tokenizer

COLOURS = (153, 222, 157, 218, 183)  # pale backgrounds of the 256-colour palette
# A text must not steer the terminal that shows it.
VISIBLE = {code: repr(chr(code))[1:-1] for code in (*range(0x20), *range(0x7F, 0xA0))}


@click.command("encode")
@click.argument("text", required=False)
@click.option("--file", type=click.File("rb"), help="Encode this file's bytes as they are.")
@vocab_option
@click.option("--show", "output", flag_value="show", help="Print the text, split into tokens.")
@click.option("--count", "output", flag_value="count", help="Print only the number of tokens.")
@click.option("--json", "output", flag_value="json", help="Print the ids and the vocabulary's id.")
@click.option("--color/--no-color", default=None, help="For --show.  [default: on a terminal]")
@click.option(
    "--allow-special",
    metavar="TOKEN",
    multiple=True,
    help="Recognise this special token in the text, or `all` of them. Repeatable.",
)
@click.option("--add-bos", is_flag=True, help="Start with <bos>, or <eot> if there is none.")
@click.option("--add-eot", is_flag=True, help="End with <eot>.")
@connection_options()
def command(
    text: str | None,
    file: BinaryIO | None,
    vocab: str,
    output: str | None,
    color: bool | None,
    allow_special: tuple[str, ...],
    add_bos: bool,
    add_eot: bool,
    connection: "Connection | None",
) -> None:
    """Print the token ids of TEXT, of a file, or of standard input.

    \b
    Examples:
      lengthmax encode --show "as a matter of fact"
      lengthmax encode < notes.txt | lengthmax decode
    """
    if text is not None and file:
        raise click.UsageError("give TEXT or --file, not both")
    allowed = "all" if "all" in allow_special else allow_special
    options = EncodeOptions(allowed_special=allowed, add_bos=add_bos, add_eot=add_eot)
    with open_tokenizer(vocab, connection) as tokenizer:
        data = (file or sys.stdin.buffer).read() if text in (None, "-") else os.fsencode(text or "")
        if output == "show":
            _show(_pieces(tokenizer, data, options), color)
        elif output == "count":
            click.echo(tokenizer.count(data, **options))
        elif output == "json":
            ids = tokenizer.encode(data, **options)
            click.echo(json.dumps({"vocabulary_id": vocabulary_id(tokenizer), "ids": ids}))
        else:
            click.echo(" ".join(map(str, tokenizer.encode(data, **options))))


def _pieces(tokenizer: "Tokenizer | Client", data: bytes, options: EncodeOptions) -> list[bytes]:
    from lengthmax.tokenizer import Tokenizer

    if isinstance(tokenizer, Tokenizer):
        return tokenizer.tokenize(data, **options).pieces()
    return tokenizer.tokenize(data, pieces=True, **options).pieces


def _show(pieces: list[bytes], color: bool | None) -> None:
    if color is None:
        color = sys.stdout.isatty() and not os.environ.get("NO_COLOR")
    shown = _readable(pieces)
    click.echo(
        "".join(map(_painted, shown, cycle(COLOURS))) if color else "|".join(shown), color=color
    )


def _readable(pieces: Iterable[bytes]) -> Iterator[str]:
    """Each token as text, with escapes for control characters and for parts of characters."""
    for piece in pieces:
        text = piece.decode(errors="backslashreplace")
        yield "\\n\n".join(line.translate(VISIBLE) for line in text.split("\n"))


def _painted(token: str, colour: int) -> str:
    return "\n".join(click.style(line, fg="black", bg=colour) for line in token.split("\n"))
