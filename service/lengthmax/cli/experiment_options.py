"""What `eval`, `trial` and `adapt` share: what to compare, on what, and where the results go."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import fields
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal, get_args, get_origin

import click

from lengthmax._common.files import write_atomically
from lengthmax.cli.flags import ByteSize
from lengthmax.cli.vocabulary import load_vocabulary

if TYPE_CHECKING:
    from lengthmax._experiments.reports import Table
    from lengthmax.adaptation import Adaptation
    from lengthmax.corpus import Corpus
    from lengthmax.evaluation import Report, Subject
    from lengthmax.trial import Findings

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
held_out_option = click.option(
    "--held-out",
    metavar="INPUT",
    multiple=True,
    help="Text to score on. Repeatable.  [default: a sample of the corpus, set aside]",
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


def settings_options(settings: Any, *, with_defaults: bool) -> Callable[..., Any]:
    """A flag for each field of the dataclass `settings`, which is `Annotated[type, help]`."""

    def add(command: Callable[..., None]) -> Callable[..., None]:
        for field in reversed(fields(settings)):
            kind, help = get_args(field.type)
            if get_origin(kind) is Literal:
                kind = click.Choice(get_args(kind))
            elif field.name.endswith("_bytes"):
                kind = ByteSize()
            else:
                kind, *_ = get_args(kind) or [kind]
            command = click.option(
                f"--{field.name.replace('_', '-')}",
                type=kind,
                metavar="N" if kind is int else None,
                default=field.default if with_defaults else None,
                help=help,
            )(command)
        return command

    return add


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


def report(
    result: "Report | Findings | Adaptation",
    json_path: Path | None,
    opening: Iterable[str],
    tables: "Iterable[Table]",
) -> None:
    """Write any JSON, and print the tables unless that takes their place."""
    from lengthmax._experiments.reports import print_tables

    if json_path == STDOUT:
        click.echo(result.to_json(), nl=False)
        return
    if json_path:
        write_atomically(json_path, result.to_json().encode())
    print_tables(opening, tables, result.notes)
