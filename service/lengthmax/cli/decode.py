"""`lengthmax decode`: ids to text."""

import json
import re
import sys
from typing import TYPE_CHECKING, BinaryIO

import click

from lengthmax._common.text_files import as_text
from lengthmax.cli.connection import connection_options
from lengthmax.cli.vocabulary import BUNDLED, open_tokenizer, vocab_option, vocabulary_id
from lengthmax.errors import InputError

if TYPE_CHECKING:
    from lengthmax.client import Connection


@click.command("decode")
@click.argument("ids", nargs=-1)
@click.option("--file", type=click.File("rb"), help="Read the ids from this file.")
@vocab_option
@click.option("--skip-special", is_flag=True, help="Leave special tokens out.")
@click.option("--skip-unknown", is_flag=True, help="Report unknown ids and go on.")
@connection_options()
def command(
    ids: tuple[str, ...],
    file: BinaryIO | None,
    vocab: str,
    skip_special: bool,
    skip_unknown: bool,
    connection: "Connection | None",
) -> None:
    """Write the exact bytes that IDS spell. Without IDS, read them from standard input.

    Ids may be separated by spaces or commas, or be a JSON list. The output of `encode --json`
    is decoded only with the vocabulary that it names.
    """
    if ids and file:
        raise click.UsageError("give IDS or --file, not both")
    if ids in ((), ("-",)):
        written = as_text((file or sys.stdin.buffer).read(), getattr(file, "name", "the input"))
    else:
        written = " ".join(ids)
    parsed, pinned = _parse(written)
    if connection and pinned and vocab == BUNDLED:
        vocab = pinned
    with open_tokenizer(vocab, connection) as tokenizer:
        on_unknown = _report_skipped if skip_unknown else None
        text = tokenizer.decode_bytes(parsed, skip_special=skip_special, on_unknown=on_unknown)
        if pinned not in (None, used := vocabulary_id(tokenizer)):
            raise InputError(f"these ids belong to vocabulary {pinned}, not {used}: use --vocab")
    click.echo(text, nl=sys.stdout.isatty() and not text.endswith(b"\n"))


def _parse(written: str) -> tuple[list[int], str | None]:
    """The ids, and the id of their vocabulary if it is stated."""
    pinned = None
    if written.lstrip().startswith("{"):
        try:
            record = json.loads(written)
            written, pinned = json.dumps(record["ids"]), record.get("vocabulary_id")
        except (ValueError, KeyError):
            raise InputError('JSON input must be one object with a list of "ids"') from None
    words = re.findall(r"[^\s,\[\]]+", written)
    for index, word in enumerate(words):
        if not re.fullmatch(r"-?[0-9]{1,30}", word):
            raise InputError(f"{word[:40]!r} at index {index} is not a token id")
    return list(map(int, words)), pinned


def _report_skipped(index: int, id: int) -> None:
    click.echo(f"Skipped the unknown id {id} at index {index}.", err=True)
