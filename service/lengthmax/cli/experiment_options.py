"""What `eval`, `trial` and `adapt` share: what to compare, on what, and where the results go."""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import click

from lengthmax._common.files import write_atomically
from lengthmax.cli.vocabulary import load_vocabulary

if TYPE_CHECKING:
    from lengthmax.corpus import Corpus
    from lengthmax.evaluation import Subject

STDOUT = Path("-")


def _output(context: click.Context, parameter: click.Parameter, path: Path | None) -> Path | None:
    """A mistyped folder should show now, not after minutes of work."""
    if path and not path.parent.is_dir():
        raise click.BadParameter(f"there is no folder {path.parent}")
    return path


against_option = click.option(
    "--against",
    metavar="PATH",
    multiple=True,
    help="A HuggingFace tokenizer.json, a SentencePiece model, or a folder with one. Repeatable.",
)
device_option = click.option(
    "--device", help="As PyTorch names it.  [default: cuda if there is one, else cpu]"
)
threads_option = click.option(
    "--threads", type=click.IntRange(1, 1024), help="[default: one for each core]"
)
json_option = click.option(
    "--json",
    "json_path",
    type=click.Path(dir_okay=False, allow_dash=True, path_type=Path),
    callback=_output,
    help="Write the results as JSON; `-` prints that in place of the tables.",
)
html_option = click.option(
    "--html",
    "html_path",
    type=click.Path(dir_okay=False, path_type=Path),
    callback=_output,
    help="Write a self-contained report with plots.",
)


def announced(corpus: "Corpus") -> "Corpus":
    """`corpus`, once the user has been told which of its files are passed over."""
    if notice := corpus.passed_over_notice():
        click.echo(notice, err=True)
    return corpus


def load_subjects(vocabs: Sequence[str], against: Sequence[str]) -> "list[Subject]":
    from lengthmax.evaluation import LengthmaxSubject

    subjects: list[Subject] = [
        LengthmaxSubject(name, load_vocabulary(name)) for name in dict.fromkeys(vocabs)
    ]
    if against:
        from lengthmax.evaluation.peers import load_peer

        subjects += map(load_peer, dict.fromkeys(against))
    return subjects


def write_page(path: Path, page: str) -> None:
    write_atomically(path, page.encode(errors="backslashreplace"))


def write_json(path: Path, content: str) -> None:
    if path == STDOUT:
        click.echo(content, nl=False)
    else:
        write_atomically(path, content.encode())
