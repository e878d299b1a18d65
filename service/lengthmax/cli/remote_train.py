"""`lengthmax train --server`: send the corpus, start a job and follow it."""

import sys
from collections.abc import Iterator, Sequence
from dataclasses import asdict, replace
from pathlib import Path
from typing import BinaryIO

import click
from rich.console import Console
from rich.markup import escape
from rich.progress import wrap_file

from lengthmax._common.bundled import may_be_vocabulary
from lengthmax._common.files import write_atomically
from lengthmax.cli.facts import plain
from lengthmax.cli.train_progress import progress_display
from lengthmax.cli.vocabulary import load_vocabulary
from lengthmax.client.admin import AdminClient
from lengthmax.client.connection import Connection
from lengthmax.corpus import Corpus, ReadOptions
from lengthmax.corpus.formats.detection import VERBATIM_SUFFIX
from lengthmax.errors import LengthmaxError
from lengthmax.training import Progress, TrainSettings
from lengthmax.training.target import TrainTarget
from lengthmax.v1 import training_pb2 as pb

# A file name can have 255 bytes, and this leaves room for a number in front.
_NAME_BYTES = 240


def train_remotely(
    connection: Connection,
    inputs: Sequence[str],
    settings: TrainSettings,
    read_options: ReadOptions,
    *,
    output: Path | None,
    extend: str | None,
    threads: int | None,
    name: str | None,
    store_only: bool,
    final_only: bool,
    snapshot_seconds: float | None,
    upload: bool,
    detach: bool,
) -> None:
    """Train on a server. Prints the id of the result or, with `detach`, that of the job."""
    if output and detach:
        raise click.UsageError("--output needs the result: leave out --detach")
    if name and store_only:
        raise click.UsageError("--store-only moves no name: leave out --name")
    corpus = Corpus(inputs, read_options) if upload else None
    if corpus:
        corpus.require_files()
        read_options = replace(read_options, exclude=())  # The files have been chosen here.
    controls = asdict(settings)
    if controls["memory"] == TrainSettings.memory:
        del controls["memory"]  # The server's default is within the server's limit.
    try:
        request = pb.TrainRequest(
            name=name or "",
            paths=() if upload else inputs,
            vocab_size=controls.pop("vocab_size"),
            settings=pb.TrainSettings(**controls),
            read_options=pb.ReadOptions(**read_options.changed()),
            extend=extend or "",
            store_only=store_only,
            final_only=final_only,
            snapshot_seconds=snapshot_seconds,
            threads=threads or 0,
        )
    except ValueError as error:  # A number too large for its field, or text that is not UTF-8.
        raise click.UsageError(f"an argument cannot be sent to the server: {error}") from error
    with AdminClient(connection) as admin:
        if extend and may_be_vocabulary(Path(extend)):
            base = load_vocabulary(Path(extend).absolute())
            TrainTarget.of(settings, base)  # Raises for bad settings before anything is uploaded.
            request.extend = admin.upload(base.to_bytes()).id
        if corpus:
            if notice := corpus.passed_over_notice():
                click.echo(notice, err=True)
            request.validate_only = True
            admin.train(request)
            request.validate_only = False
            request.upload_id = admin.upload_corpus(_named_files(corpus))
        job_id = admin.train(request)
        if detach:
            click.echo(job_id)
            return
        try:
            click.echo(f"Started job {job_id}.", err=True)
            job = follow(admin, job_id)
        except KeyboardInterrupt:
            click.echo(f"Job {job_id} {state_name(admin.cancel(job_id))}.", err=True)
            raise
        if output:
            write_atomically(output, admin.download(job.vocabulary_id))


def follow(admin: AdminClient, job_id: str) -> pb.Job:
    """Show a job's progress, then print the id of its result, or raise why there is none."""
    shown = pb.Job()
    with progress_display() as display:
        for job in admin.watch(job_id):
            for notice in job.notices[len(shown.notices) :]:
                display.notice(notice)
            for warning in job.warnings[len(shown.warnings) :]:
                display.warn(warning)
            for id in job.snapshot_ids[len(shown.snapshot_ids) :]:
                display.notice(f"Snapshot {id} {_placement(job)}.")
            if job.progress != shown.progress:
                display.show(Progress(**plain(job.progress)))
            shown = job
    if shown.state == pb.JOB_STATE_CANCELLED:
        raise LengthmaxError(f"job {job_id} was cancelled")
    if shown.state == pb.JOB_STATE_FAILED:
        raise LengthmaxError(f"job {job_id} failed: {shown.error}")
    click.echo(f"The result {_placement(shown)}.", err=True)
    click.echo(shown.vocabulary_id)
    return shown


def state_name(job: pb.Job) -> str:
    return pb.JobState.Name(job.state).removeprefix("JOB_STATE_").lower()


def _placement(job: pb.Job) -> str:
    return f"was swapped in as {job.name!r}" if job.name else "was stored"


def _named_files(corpus: Corpus) -> Iterator[tuple[str, BinaryIO]]:
    """Each file as it is stored, compressed or not, under a name that no other has."""
    taken: set[str] = set()
    console = Console(stderr=True)
    for file in corpus.files:
        stored = Path(file.name).name + (VERBATIM_SUFFIX if file.is_verbatim else "")
        safe = "".join(char if char.isprintable() and char != "\\" else "_" for char in stored)
        name = safe = safe.encode()[-_NAME_BYTES:].decode(errors="ignore")
        copies = 1
        while name in taken:
            copies += 1
            name = f"{copies}-{safe}"
        taken.add(name)
        if file.path is None:
            yield name, sys.stdin.buffer
            continue
        with (
            file.path.open("rb") as stream,
            wrap_file(
                stream,
                file.size,
                description=f"Uploading {escape(name)}",
                console=console,
                transient=True,
                disable=not (console.is_terminal and file.size),
            ) as counted,
        ):
            yield name, counted
