"""The flags that decide what `lengthmax train` learns: one for each field of `TrainSettings`."""

from collections.abc import Callable
from dataclasses import fields
from functools import wraps
from typing import Any, get_args

import click

from lengthmax._common.inputs import Rule
from lengthmax.cli.flags import ByteSize, unescaped
from lengthmax.training.settings import Preset, Score, TrainSettings


def _number(flag: str, help: str, **more: Any) -> Callable[..., Any]:
    return click.option(flag, type=int, metavar="N", help=help, **more)


_OPTIONS = [
    _number("--vocab-size", "Bytes, special tokens and learned tokens together.", required=True),
    click.option(
        "--preset",
        type=click.Choice(get_args(Preset)),
        help="model: a vocabulary for a language model. Other flags override what it sets.",
    ),
    click.option(
        "--rule",
        type=click.Choice(get_args(Rule)),
        help="How the vocabulary will split text.  [default: longest, or that of --extend]",
    ),
    _number(
        "--refine-rounds",
        "Rounds of exchanging tokens for better ones; 0 is the paper's method alone.",
        default=TrainSettings.refine_rounds,
    ),
    click.option(
        "--score",
        type=click.Choice(get_args(Score)),
        default=TrainSettings.score,
        help="A candidate's length when growing: symbols replaced, or bytes as in the paper.",
    ),
    _number("--max-token-bytes", "The longest token.", default=TrainSettings.max_token_bytes),
    _number("--scoreboard-size", "Candidates kept from a count.  [default: by vocabulary size]"),
    click.option(
        "--special-token",
        "special_tokens",
        multiple=True,
        metavar="TEXT",
        help="A special token beside <eot> and <pad>; may be repeated.",
    ),
    _number(
        "--min-documents",
        "Documents that a string must occur in to become a token.",
        default=TrainSettings.min_documents,
    ),
    click.option("--word-separated", is_flag=True, help="No token spans words."),
    click.option(
        "--split-endings/--no-split-endings",
        default=None,
        help="No token starts with letters and runs into punctuation, as 'ing,' does.",
    ),
    click.option(
        "--split-joins/--no-split-joins",
        default=None,
        help="No token runs from a newline into text, or from : . ? or ! into a space.",
    ),
    click.option(
        "--join",
        "joins",
        multiple=True,
        metavar="CHARS",
        callback=lambda _context, _option, joins: tuple(map(unescaped, joins)),
        help=r"No token runs between these two characters, or past this one, as in '= ' or '>'; "
        "may be repeated.",
    ),
    click.option("--split-digits", is_flag=True, help="Every digit stays a token of its own."),
    click.option(
        "--memory",
        type=ByteSize(),
        default=f"{TrainSettings.memory / 1e9:g}GB",
        help="Budget for resident memory, such as 500MB or 8GiB.",
    ),
]


def train_options(command: Callable[..., None]) -> Callable[..., None]:
    """Add the flags to `command`, which receives them as `settings: TrainSettings`."""

    @wraps(command)
    def with_options(*arguments: Any, **values: Any) -> None:
        chosen = {field.name: values.pop(field.name) for field in fields(TrainSettings)}
        command(*arguments, settings=TrainSettings(**chosen), **values)

    for option in reversed(_OPTIONS):
        with_options = option(with_options)
    return with_options
