"""`lengthmax eval`: measure vocabularies on the user's own text, beside other tokenizers."""

from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TYPE_CHECKING

import click

from lengthmax.cli.read_options import read_options
from lengthmax.cli.vocabulary import load_vocabulary
from lengthmax.files import write_atomically

if TYPE_CHECKING:
    from lengthmax.cli.train_progress import Display
    from lengthmax.corpus import Corpus, ReadOptions
    from lengthmax.evaluation import Subject

BASELINES = ("bpe", "wordpiece", "sentencepiece")
TRAINED_ON_THE_TEST = (
    "The baselines were trained on the very text they are measured on, which favours them. "
    "For a fair comparison, give the vocabulary's own training text with --train."
)


def _output(context: click.Context, parameter: click.Parameter, path: Path | None) -> Path | None:
    """A mistyped folder should show now, not after minutes of work."""
    if path and not path.parent.is_dir():
        raise click.BadParameter(f"there is no folder {path.parent}")
    return path


@click.command()
@click.argument("inputs", metavar="INPUT...", nargs=-1, required=True)
@click.option(
    "--vocab",
    "vocabs",
    metavar="FILE",
    multiple=True,
    default=["default"],
    help="A vocabulary to measure, or `default` for the bundled one. Repeatable.",
)
@click.option(
    "--against",
    metavar="PATH",
    multiple=True,
    help="A HuggingFace tokenizer.json, a SentencePiece model, or a folder with one. Repeatable.",
)
@click.option(
    "--baseline",
    "baselines",
    type=click.Choice([*BASELINES, "all"]),
    multiple=True,
    help="Train this baseline at the size of each vocabulary. Repeatable.",
)
@click.option(
    "--train",
    "train_inputs",
    metavar="INPUT",
    multiple=True,
    help="Text to train the baselines on, in place of INPUT. Repeatable.",
)
@click.option(
    "--noise",
    type=click.FloatRange(0, 1),
    default=0.03,
    help="The share of characters replaced in the noise test; 0 skips it.",
)
@click.option(
    "--json",
    "json_path",
    type=click.Path(dir_okay=False, allow_dash=True, path_type=Path),
    callback=_output,
    help="Write the results as JSON; `-` prints that in place of the tables.",
)
@click.option(
    "--html",
    "html_path",
    type=click.Path(dir_okay=False, path_type=Path),
    callback=_output,
    help="Write a self-contained report with plots.",
)
@read_options
def command(
    inputs: tuple[str, ...],
    vocabs: tuple[str, ...],
    against: tuple[str, ...],
    baselines: tuple[str, ...],
    train_inputs: tuple[str, ...],
    noise: float,
    json_path: Path | None,
    html_path: Path | None,
    read_options: "ReadOptions",
) -> None:
    """Measure vocabularies on your own text, beside other tokenizers.

    INPUT is files, folders, globs or `-`, read as `train` reads them.

    \b
      lengthmax eval held-out/ --against my-model/tokenizer.json --html report.html
      lengthmax eval held-out/ --vocab mine.json --baseline all --train corpus/
    """
    from lengthmax.cli.train_progress import progress_display
    from lengthmax.corpus import Corpus
    from lengthmax.evaluation import evaluate
    from lengthmax.evaluation.terminal import print_report

    if train_inputs and not baselines:
        raise click.UsageError("--train is the text for baselines: name one with --baseline")
    if html_path:
        from lengthmax.evaluation.page import render_page  # fails early without the extra

    corpus = Corpus(inputs, read_options)
    training = Corpus(train_inputs, read_options) if train_inputs else corpus
    for source in dict.fromkeys([corpus, training]):
        if notice := source.passed_over_notice():
            click.echo(notice, err=True)
    subjects = _load(vocabs, against)
    notes: list[str] = []
    with progress_display() as display, ExitStack() as cleanup:
        if baselines:
            # A pipe is copied to disk, since each baseline reads it again.
            training = training.spooled(cleanup.enter_context(TemporaryDirectory()))
            trained, notes = _train(baselines, training, subjects, display)
            subjects += trained
            if not train_inputs:
                corpus, notes = training, [TRAINED_ON_THE_TEST, *notes]
        report = evaluate(
            corpus,
            subjects,
            noise_rate=noise,
            on_progress=lambda share, size: display.update(
                "measure", share, f"{size / 1e6:,.1f} MB"
            ),
        )
    report = replace(report, notes=notes + report.notes)

    if html_path:
        write_atomically(html_path, render_page(report).encode(errors="backslashreplace"))
    if json_path == Path("-"):
        click.echo(report.to_json(), nl=False)
        return
    if json_path:
        write_atomically(json_path, report.to_json().encode())
    print_report(report)


def _load(vocabs: Sequence[str], against: Sequence[str]) -> "list[Subject]":
    from lengthmax.evaluation import LengthmaxSubject

    subjects: list[Subject] = [
        LengthmaxSubject(name, load_vocabulary(name)) for name in dict.fromkeys(vocabs)
    ]
    if against:
        from lengthmax.evaluation.peers import load_peer

        subjects += map(load_peer, dict.fromkeys(against))
    return subjects


def _train(
    baselines: Sequence[str],
    corpus: "Corpus",
    beside: "Sequence[Subject]",
    display: "Display",
) -> "tuple[list[Subject], list[str]]":
    """The baselines, and notes on those that came out too small."""
    from lengthmax.evaluation.baselines import train_baseline

    sizes = sorted({len(subject.tokens) for subject in beside if subject.vocabulary_id})
    trained: list[Subject] = []
    notes = []
    kinds = [kind for kind in BASELINES if {kind, "all"} & set(baselines)]
    for size in sizes:
        for kind in kinds:
            share = len(trained) / (len(sizes) * len(kinds))
            display.update(f"train {kind}", share, f"{size:,} tokens")
            baseline = train_baseline(kind, corpus, size)
            if len(baseline.tokens) < size:
                notes.append(
                    f"{baseline.name} found only {len(baseline.tokens):,} of {size:,} tokens: "
                    "it needs more text to train on."
                )
            if len(sizes) > 1:
                baseline.name += f" {size:,}"
            trained.append(baseline)
    return trained, notes
