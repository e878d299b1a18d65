"""The flags that say how to read a corpus, the same on every command that reads one."""

from collections.abc import Callable

import click

from lengthmax.cli.flags import gathered, unescaped
from lengthmax.corpus.options import DOCUMENT_UNITS, FORMATS, QUOTINGS, ReadOptions


def _unescaped(_context: click.Context, _option: click.Parameter, value: str | None) -> str | None:
    return value and unescaped(value)


_OPTIONS = [
    click.option(
        "--exclude",
        metavar="GLOB",
        multiple=True,
        help="Pass over these files of a folder or glob, such as '*.md' or 'tests/'. Repeatable.",
    ),
    click.option(
        "--format",
        type=click.Choice(FORMATS, case_sensitive=False),
        default=ReadOptions.format,
        help="Format of the inputs; auto goes by each file's suffix and first bytes.",
    ),
    click.option(
        "--text-column",
        metavar="NAME",
        default=ReadOptions.text_column,
        help="Key or column that holds the documents, or a path such as 'messages[].content'.",
    ),
    click.option(
        "--documents",
        type=click.Choice(DOCUMENT_UNITS, case_sensitive=False),
        default=ReadOptions.documents,
        help="What one document is in plain text.",
    ),
    click.option(
        "--separator",
        callback=_unescaped,
        help=r"String between documents in plain text, such as '<|endoftext|>' or '\n\n'.",
    ),
    click.option(
        "--encoding",
        metavar="NAME",
        help="Encoding of files with no byte-order mark, such as cp1252.  [default: utf-8]",
    ),
    click.option(
        "--delimiter",
        metavar="CHAR",
        callback=_unescaped,
        help="Character between the fields of a table.  [default: found from the header]",
    ),
    click.option(
        "--header-row",
        type=int,
        metavar="N",
        help="Line of a table that names its columns.  [default: found]",
    ),
    click.option(
        "--quoting",
        type=click.Choice(QUOTINGS, case_sensitive=False),
        default=ReadOptions.quoting,
        help="How a quoted field of a table holds a quote.",
    ),
    click.option("--literal-quotes", is_flag=True, help="Quotes in a table are ordinary text."),
    click.option(
        "--skip-invalid", is_flag=True, help="Count and leave out broken records; do not stop."
    ),
]


def read_options(command: Callable[..., None]) -> Callable[..., None]:
    """Add the flags to `command`, which receives them as `read_options: ReadOptions`."""
    return gathered(command, _OPTIONS, "read_options", ReadOptions)
