"""`lengthmax vocab`: manage a running server's vocabularies and training jobs."""

import functools
import json
import sys
from collections.abc import Callable, Iterable, Sequence
from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from lengthmax._common.bundled import vocabulary_file
from lengthmax._common.files import write_atomically
from lengthmax.cli.connection import LOCAL_SERVER, connection_options
from lengthmax.cli.facts import plain
from lengthmax.cli.vocabulary import Template, load_vocabulary, say_caveats, template_options
from lengthmax.errors import printable

if TYPE_CHECKING:
    from google.protobuf.message import Message
    from google.protobuf.timestamp_pb2 import Timestamp

    from lengthmax.client.admin import AdminClient
    from lengthmax.client.connection import Connection
    from lengthmax.v1.vocabulary_pb2 import Vocabulary, VocabularyName

as_json = click.option("--json", "as_json", is_flag=True, help="Print JSON instead of a table.")
name_to_move = click.option("--name", default="default", help="The name to move.")


def with_admin(function: Callable[..., None]) -> Callable[..., None]:
    """Add the connection flags, and pass a client as the first argument."""

    @functools.wraps(function)
    def connected(connection: "Connection", **arguments: Any) -> None:
        from lengthmax.client.admin import AdminClient

        with AdminClient(connection) as admin:
            try:
                function(admin, **arguments)
            except UnicodeEncodeError as error:
                raise click.UsageError(f"{error.object!a} is not a name or an id") from error

    return connection_options(default=LOCAL_SERVER)(connected)


@click.group()
def command() -> None:
    """Manage a server's vocabularies and training jobs.

    A vocabulary is immutable and known by its id. A name, such as `default`, points to one id.
    """


@command.command("list")
@as_json
@with_admin
def list_vocabularies(admin: "AdminClient", as_json: bool) -> None:
    """List the stored vocabularies, oldest first."""
    vocabularies = admin.vocabularies()
    if as_json:
        _print_json(vocabularies)
        return
    headings = ("id", "names", "size", "rule", "origin", "stored", "chat template")
    _print_table(headings, map(_row, vocabularies))


@command.command()
@click.argument("vocabulary", default="default")
@click.option(
    "-o",
    "--output",
    type=click.Path(dir_okay=False, path_type=Path),
    help="The file to write.  [default: standard output]",
)
@with_admin
def download(admin: "AdminClient", vocabulary: str, output: Path | None) -> None:
    """Fetch the file of VOCABULARY, a name or an id."""
    data = admin.download(vocabulary)
    if output is None or str(output) == "-":
        click.echo(data, nl=False)
    else:
        write_atomically(output, data)


def _existing_or_bundled(context: click.Context, parameter: click.Parameter, path: str) -> object:
    existing = click.Path(exists=True, allow_dash=True)
    return existing.convert(str(vocabulary_file(Path(path))), parameter, context)


@command.command()
@click.argument("path", type=click.Path(allow_dash=True), callback=_existing_or_bundled)
@click.option("--name", default="", help="Also serve it under this name, such as org/model.")
@template_options
@with_admin
def upload(admin: "AdminClient", path: str, name: str, template: Template | None) -> None:
    """Store a vocabulary, and print its id.

    PATH is a vocabulary file, a model's folder or tokenizer.json, or the bundled `model`.
    """
    from lengthmax.tokenizer import Tokenizer

    if path == "-":
        tokenizer = Tokenizer.from_bytes(sys.stdin.buffer.read())
        say_caveats("standard input", tokenizer)
    else:
        # An absolute path cannot be mistaken for the name of a bundled vocabulary.
        tokenizer = load_vocabulary(Path(path).absolute())
    if template:
        tokenizer = template.attached_to(tokenizer)
    click.echo(admin.upload(tokenizer.to_bytes(), name).id)


@command.command()
@click.argument("vocabulary")
@name_to_move
@with_admin
def activate(admin: "AdminClient", vocabulary: str, name: str) -> None:
    """Serve VOCABULARY, an id or another name, under a name."""
    _print_move(admin.activate(vocabulary, name))


@command.command()
@name_to_move
@with_admin
def rollback(admin: "AdminClient", name: str) -> None:
    """Move a name back to where it was before its last activation or job."""
    current = admin.names().get(name)
    if current is None:
        raise click.ClickException(f"no vocabulary is named {name!r}")
    if not current.previous_vocabulary_id:
        raise click.ClickException(f"{name!r} has no earlier vocabulary that is still stored")
    _print_move(admin.activate(current.previous_vocabulary_id, name))


@command.command()
@click.argument("vocabularies", nargs=-1, required=True)
@with_admin
def delete(admin: "AdminClient", vocabularies: tuple[str, ...]) -> None:
    """Delete vocabularies by id, or names.

    Deleting a name leaves its vocabulary stored. Ids encoded with a deleted vocabulary can no
    longer be decoded.
    """
    for vocabulary in vocabularies:
        admin.delete(vocabulary)
        click.echo(f"Deleted {vocabulary}.")


@command.command()
@as_json
@with_admin
def jobs(admin: "AdminClient", as_json: bool) -> None:
    """List the training jobs, oldest first."""
    from lengthmax.cli.remote_train import state_name

    found = admin.jobs()
    if as_json:
        _print_json(found)
        return
    rows = []
    for job in found:
        progress = job.progress.stage and f"{job.progress.stage} {job.progress.fraction:.0%}"
        waiting_out = job.warnings[-1] if job.warnings and state_name(job) == "queued" else ""
        outcome = job.vocabulary_id or printable(job.error or waiting_out) or progress
        rows.append((job.id, job.name, state_name(job), _when(job.create_time), outcome))
    _print_table(("job", "name", "state", "queued", "outcome"), rows)


@command.command()
@click.argument("job")
@with_admin
def watch(admin: "AdminClient", job: str) -> None:
    """Follow a JOB to its end, and print the id of its result. Ctrl-C leaves it running."""
    from lengthmax.cli.remote_train import follow

    follow(admin, job)


@command.command()
@click.argument("job")
@with_admin
def cancel(admin: "AdminClient", job: str) -> None:
    """Stop a JOB. The snapshots that it has published stay."""
    from lengthmax.cli.remote_train import state_name

    state = state_name(admin.cancel(job))
    if state != "cancelled":
        raise click.ClickException(f"job {job} had already {state}")
    click.echo(f"Cancelled {job}.")


@command.command()
@click.argument("job")
@with_admin
def discard(admin: "AdminClient", job: str) -> None:
    """Delete the checkpoint and the corpus that a failed JOB has kept."""
    if not admin.job(job).retryable:
        raise click.ClickException(f"job {job} has not failed, or has kept nothing")
    admin.cancel(job, discard=True)
    click.echo(f"Discarded what {job} had kept.")


@command.command()
@click.argument("job")
@click.option("--detach", is_flag=True, help="Print the new job's id and do not wait.")
@with_admin
def retry(admin: "AdminClient", job: str, detach: bool) -> None:
    """Run a failed JOB again from its checkpoint, and follow it. Ctrl-C leaves it running."""
    from lengthmax.cli.remote_train import follow

    new_job = admin.retry(job)
    if detach:
        click.echo(new_job)
        return
    click.echo(f"Started job {new_job}.", err=True)
    follow(admin, new_job)


def _row(entry: "Vocabulary") -> Sequence[str]:
    names, size = " ".join(entry.names), f"{entry.vocab_size:,}"
    has_template = "yes" if entry.has_chat_template else "no"
    return entry.id, names, size, entry.rule, entry.origin, _when(entry.create_time), has_template


def _print_move(moved: "VocabularyName") -> None:
    before = moved.previous_vocabulary_id and f" (before: {moved.previous_vocabulary_id})"
    click.echo(f"{moved.name} -> {moved.vocabulary_id}{before}")


def _print_json(messages: Iterable["Message"]) -> None:
    click.echo(json.dumps(list(map(plain, messages)), indent=2))


def _print_table(headings: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
    from rich.console import Console
    from rich.table import Table

    table = Table(*headings, box=None, pad_edge=False)
    for row in rows:
        table.add_row(*row)
    # Users copy ids from this table, so no line is cut or wrapped. Markup is off, so that brackets
    # and colons in a name or an error are printed as they are.
    Console(width=10_000, markup=False, emoji=False, highlight=False).print(table)


def _when(time: "Timestamp") -> str:
    return f"{datetime.fromtimestamp(time.seconds):%Y-%m-%d %H:%M}"
