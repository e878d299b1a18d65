"""`lengthmax encode`: a text or a chat to ids."""

import json
import os
import sys
from collections.abc import Iterable, Iterator
from itertools import cycle
from typing import TYPE_CHECKING, Any, BinaryIO

import click

from lengthmax._common.inputs import EncodeOptions, Input
from lengthmax._common.text_files import as_text
from lengthmax.cli.connection import connection_options
from lengthmax.cli.flags import refuse_flags
from lengthmax.cli.vocabulary import open_tokenizer, vocab_option, vocabulary_id
from lengthmax.errors import InputError

if TYPE_CHECKING:
    from lengthmax.client import Client, Connection
    from lengthmax.tokenizer import Tokenizer

TEXT_ONLY = ("allow_special", "add_bos", "add_eot", "add_special_tokens")
CHAT_ONLY = ("render", "generation_prompt", "continue_final_message", "sanitize_control_tokens")
CHAT_KEYS = ("messages", "tools", "keywords")
# The parameters of `encode_chat`. A template keyword with one of these names would set the
# parameter, and never reach the template.
CHAT_PARAMETERS = {
    "self",
    "messages",
    "tools",
    "add_generation_prompt",
    "continue_final_message",
    "sanitize_control_tokens",
    "timeout",
}
CHAT_SHAPE = (
    'a chat is a JSON list of messages, or an object with "messages", "tools" and "keywords"'
)
COLOURS = (153, 222, 157, 218, 183)  # pale backgrounds of the 256-colour palette
# Control characters are shown as escapes, so that a terminal does not act on them.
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
@click.option(
    "--add-special-tokens",
    is_flag=True,
    help="Add what a model's tokenizer adds, such as [CLS] and [SEP]; otherwise any <bos>.",
)
@click.option("--chat", is_flag=True, help="Read a chat in JSON, and apply the chat template.")
@click.option("--render", is_flag=True, help="With --chat: print the text, and not its ids.")
@click.option(
    "--generation-prompt/--no-generation-prompt",
    default=None,
    help="With --chat: open the assistant's turn.  [default: unless continuing]",
)
@click.option(
    "--continue-final-message", is_flag=True, help="With --chat: leave the last message open."
)
@click.option(
    "--sanitize-control-tokens",
    is_flag=True,
    help="With --chat: keep added tokens that the messages spell as plain text.",
)
@connection_options()
def command(
    text: str | None,
    file: BinaryIO | None,
    vocab: str,
    output: str | None,
    color: bool | None,
    chat: bool,
    render: bool,
    connection: "Connection | None",
    **flags: Any,
) -> None:
    """Print the token ids of TEXT, of a file, or of standard input.

    A chat is a list of messages, or an object with "messages", "tools" and the template's
    "keywords".

    \b
    Examples:
      lengthmax encode --show "as a matter of fact"
      lengthmax encode < notes.txt | lengthmax decode
      lengthmax encode --vocab my-model/ --chat '[{"role": "user", "content": "Hello"}]'
    """
    if text is not None and file:
        raise click.UsageError("give TEXT or --file, not both")
    if chat:
        refuse_flags(TEXT_ONLY, "is not for --chat, where the template decides")
    else:
        refuse_flags(CHAT_ONLY, "needs --chat")
    if render and output:
        raise click.UsageError(f"give --render or --{output}, not both")

    with open_tokenizer(vocab, connection) as tokenizer:
        data = (file or sys.stdin.buffer).read() if text in (None, "-") else os.fsencode(text or "")
        if chat:
            arguments = _chat_arguments(as_text(data, getattr(file, "name", "the chat")), flags)
            if render:
                _print_text(tokenizer.render_chat(**arguments))
                return
            sanitize = flags["sanitize_control_tokens"]
            ids = tokenizer.encode_chat(**arguments, sanitize_control_tokens=sanitize)
            if output == "show":
                _show(_pieces(tokenizer, [ids], {}), color)
            else:
                _print_ids(tokenizer, ids, output)
        elif output == "show":
            _show(_pieces(tokenizer, data, _options(flags)), color)
        elif output == "count":
            click.echo(tokenizer.count(data, **_options(flags)))
        else:
            _print_ids(tokenizer, tokenizer.encode(data, **_options(flags)), output)


def _options(flags: dict[str, Any]) -> EncodeOptions:
    return EncodeOptions(
        allowed_special="all" if "all" in flags["allow_special"] else flags["allow_special"],
        add_bos=flags["add_bos"],
        add_eot=flags["add_eot"],
        add_special_tokens=flags["add_special_tokens"],
    )


def _chat_arguments(text: str, flags: dict[str, Any]) -> dict[str, Any]:
    """For `encode_chat` and `render_chat`, which check the messages and the tools."""
    try:
        chat = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"the chat is not JSON: {error}") from None
    if not isinstance(chat, dict):
        chat = {"messages": chat}
    if unknown := chat.keys() - CHAT_KEYS:
        raise InputError(f"{CHAT_SHAPE}; {min(unknown)!r:.40} is none of those")
    messages, tools, keywords = map(chat.get, CHAT_KEYS)
    if not isinstance(messages, list):
        raise InputError(CHAT_SHAPE)
    if not isinstance(tools, list | None):
        raise InputError('"tools" must be a list')
    if not isinstance(keywords, dict | None):
        raise InputError('"keywords" must be an object')
    if taken := CHAT_PARAMETERS.intersection(keywords or ()):
        raise InputError(f'{min(taken)!r} cannot be one of the "keywords"')
    return {
        "messages": messages,
        "tools": tools,
        "add_generation_prompt": flags["generation_prompt"],
        "continue_final_message": flags["continue_final_message"],
        **(keywords or {}),
    }


def _print_ids(tokenizer: "Tokenizer | Client", ids: list[int], output: str | None) -> None:
    if output == "count":
        click.echo(len(ids))
    elif output == "json":
        click.echo(json.dumps({"vocabulary_id": vocabulary_id(tokenizer), "ids": ids}))
    else:
        click.echo(" ".join(map(str, ids)))


def _print_text(text: str) -> None:
    """Write the exact text, except that a terminal gets control characters as escapes."""
    if sys.stdout.isatty():
        click.echo("\n".join(line.translate(VISIBLE) for line in text.split("\n")))
    else:
        click.echo(text.encode(), nl=False)


def _pieces(tokenizer: "Tokenizer | Client", input: Input, options: EncodeOptions) -> list[bytes]:
    from lengthmax.tokenizer import Tokenizer

    if isinstance(tokenizer, Tokenizer):
        return tokenizer.tokenize(input, **options).pieces()
    return tokenizer.tokenize(input, pieces=True, **options).pieces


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
