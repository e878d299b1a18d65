"""`lengthmax eval`: measure vocabularies on the user's own text, beside other tokenizers."""

from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import replace
from importlib import import_module
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TYPE_CHECKING

import click

from lengthmax.cli import experiment_options as shared
from lengthmax.cli.read_options import read_options

if TYPE_CHECKING:
    from lengthmax.cli.train_progress import Display
    from lengthmax.corpus import Corpus, ReadOptions
    from lengthmax.evaluation import Subject

BASELINES = ("bpe", "wordpiece", "sentencepiece")
TRAINED_ON_THE_TEST = (
    "The baselines were trained on the very text they are measured on, which favours them. "
    "For a fair comparison, give the vocabulary's own training text with --train."
)


@click.command()
@click.argument("inputs", metavar="INPUT...", nargs=-1, required=True)
@click.option(
    "--vocab",
    "vocabs",
    metavar="PATH",
    multiple=True,
    default=["default"],
    help="A vocabulary to measure, a model's folder, or the bundled `default` or `model`. "
    "Repeatable.",
)
@shared.against_option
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
    help="Text to train the baselines and the n-gram model on, in place of INPUT. Repeatable.",
)
@click.option(
    "--noise",
    type=click.FloatRange(0, 1),
    default=0.03,
    help="The share of characters replaced in the noise test; 0 skips it.",
)
@click.option(
    "--ngram",
    type=click.IntRange(0, 8),
    default=4,
    help="The order of the n-gram model that gives bits per byte; 0 skips it.",
)
@shared.json_option
@shared.html_option
@read_options
def command(
    inputs: tuple[str, ...],
    vocabs: tuple[str, ...],
    against: tuple[str, ...],
    baselines: tuple[str, ...],
    train_inputs: tuple[str, ...],
    noise: float,
    ngram: int,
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
    from lengthmax.evaluation.presentation import render_page, summary, tables

    if train_inputs and not (baselines or ngram):
        raise click.UsageError("--train is the text for a --baseline, or for the --ngram model")
    if html_path:
        import_module("lengthmax._experiments.pages")  # Without the extra, fail before the work.

    corpus = shared.announced(Corpus(inputs, read_options))
    training = shared.announced(Corpus(train_inputs, read_options)) if train_inputs else corpus
    subjects = shared.load_subjects(vocabs, against)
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
            ngram_order=ngram,
            training=training if train_inputs else None,
            on_progress=lambda share, size: display.update(
                "measure", share, f"{size / 1e6:,.1f} MB"
            ),
        )
    report = replace(report, notes=notes + report.notes)

    if html_path:
        shared.write_page(html_path, render_page(report))
    shared.report(report, json_path, [summary(report)], tables(report).values())


def _train(
    baselines: Sequence[str],
    corpus: "Corpus",
    beside: "Sequence[Subject]",
    display: "Display",
) -> "tuple[list[Subject], list[str]]":
    """The baselines, and notes on those that came out too small."""
    from lengthmax.evaluation.baselines import train_baseline
    from lengthmax.evaluation.subject import lengthmax_sizes

    sizes = lengthmax_sizes(beside)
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
