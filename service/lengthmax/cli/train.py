"""`lengthmax train`: learn a vocabulary, here or on a server."""

import os
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from lengthmax.cli.connection import CONNECTION_FLAGS, connection_options
from lengthmax.cli.flags import refuse_flags, typed_flags
from lengthmax.cli.read_options import read_options
from lengthmax.cli.train_options import train_options
from lengthmax.cli.vocabulary import load_vocabulary
from lengthmax.training import TrainSettings

if TYPE_CHECKING:
    from lengthmax.client import Connection
    from lengthmax.corpus import ReadOptions

LOCAL_ONLY = ("ray", "checkpoint_dir", "checkpoint_seconds", "emit_shards", "overwrite")
SERVER_ONLY = ("name", "store_only", "final_only", "snapshot_seconds", "upload", "detach")

_FOLDER = click.Path(file_okay=False, path_type=Path)
_SECONDS = click.FloatRange(0)


@click.command(short_help="Learn a vocabulary from text.")
@click.argument("inputs", metavar="INPUT...", nargs=-1, required=True)
@click.option(
    "-o",
    "--output",
    type=click.Path(dir_okay=False, path_type=Path),
    help="File for the vocabulary; optional with --server.",
)
@train_options
@click.option(
    "--extend",
    metavar="VOCAB|MODEL_FOLDER",
    help="Add tokens to a vocabulary, or phrases to a model's tokenizer. Its ids stay as they "
    "are, and count towards --vocab-size.",
)
@read_options
@click.option("--threads", type=click.IntRange(1), metavar="N", help="[default: all cores]")
@click.option("--ray", metavar="ADDRESS|local", help="Run the passes over the corpus on Ray.")
@click.option(
    "--checkpoint-dir",
    type=_FOLDER,
    help="Holds the checkpoint and a scratch copy of the text.  [default: OUTPUT.checkpoint]",
)
@click.option("--checkpoint-seconds", type=_SECONDS, default=300, help="Time between checkpoints.")
@click.option("--emit-shards", type=_FOLDER, help="Finally, write the corpus as token shards here.")
@click.option("--overwrite", is_flag=True, help="With --emit-shards: replace the shards there.")
@connection_options()
@click.option("--name", help="With --server: the name to publish to.  [default: default]")
@click.option("--store-only", is_flag=True, help="With --server: store the result, move no name.")
@click.option("--final-only", is_flag=True, help="With --server: publish no snapshots on the way.")
@click.option("--snapshot-seconds", type=_SECONDS, help="With --server: time between snapshots.")
@click.option(
    "--upload/--no-upload",
    default=True,
    help="With --server: send INPUT from here, or name it under the server's --corpus-dir.",
)
@click.option("--detach", is_flag=True, help="With --server: print the job's id and do not wait.")
def command(
    inputs: tuple[str, ...],
    output: Path | None,
    settings: TrainSettings,
    extend: str | None,
    read_options: "ReadOptions",
    threads: int | None,
    connection: "Connection | None",
    **flags: Any,
) -> None:
    """Learn a vocabulary from INPUT: files, folders, globs, or - for stdin. Prints its id.

    A run that was interrupted or killed resumes when the same command is given again.

    \b
    lengthmax train corpus/ --vocab-size 32000 --output vocab.json
    lengthmax train law.jsonl.gz --extend vocab.json --vocab-size 36000 --output law.json
    lengthmax train law.jsonl.gz --extend SmolLM2-135M/ --vocab-size 51200 --output phrases.json
    lengthmax train corpus/ --vocab-size 32000 --server localhost:50051 --name legal-v2
    """
    if output:
        _check_writable(output)
    if connection:
        from lengthmax.cli.remote_train import train_remotely

        if output and _server_is_only_implied():
            raise click.UsageError(
                "LENGTHMAX_SERVER is set, so this would upload the corpus and swap the result in "
                f"as the live 'default' of {connection.address}. To train there, pass --server, "
                "--name or --store-only. To train here, unset the variable: "
                "env -u LENGTHMAX_SERVER lengthmax train ..."
            )
        refuse_flags(LOCAL_ONLY, "is for training here, not with --server")
        train_remotely(
            connection,
            inputs,
            settings,
            read_options,
            output=output,
            extend=extend,
            threads=threads,
            **{name: flags[name] for name in SERVER_ONLY},
        )
        return

    from lengthmax.cli.train_progress import progress_display
    from lengthmax.training import train

    refuse_flags(SERVER_ONLY, "needs --server")
    if not flags["emit_shards"]:
        refuse_flags(["overwrite"], "needs --emit-shards")
    if output is None:
        raise click.UsageError("Missing option '--output'.")
    own_folder = Path(f"{output}.checkpoint")
    with progress_display() as display:
        tokenizer = train(
            inputs,
            read_options=read_options,
            settings=settings,
            extend=None if extend is None else load_vocabulary(extend),
            output=output,
            emit_shards=flags["emit_shards"],
            overwrite=flags["overwrite"],
            threads=threads,
            ray=flags["ray"],
            checkpoint_dir=flags["checkpoint_dir"] or own_folder,
            checkpoint_seconds=flags["checkpoint_seconds"],
            on_progress=display.show,
            on_notice=display.notice,
            on_warning=display.warn,
        )
    with suppress(OSError):
        own_folder.rmdir()  # It is still there, empty, if an earlier run made it.
    click.echo(f"Wrote {tokenizer.vocab_size:,} tokens to {output}.", err=True)
    click.echo(tokenizer.id)


def _check_writable(output: Path) -> None:
    """Better said now than after an hour of training."""
    if not output.parent.is_dir():
        raise click.BadParameter(f"there is no folder {output.parent}", param_hint="--output")
    if not os.access(output.parent, os.W_OK):
        raise click.BadParameter(f"{output.parent} is not writable", param_hint="--output")


def _server_is_only_implied() -> bool:
    """Whether the command line, read without the environment, asks to train here."""
    return not typed_flags([*CONNECTION_FLAGS, *SERVER_ONLY])
