"""`lengthmax trial`: train the same small GPT with each of several tokenizers, and compare."""

from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from lengthmax.cli import experiment_options as shared
from lengthmax.cli.read_options import read_options
from lengthmax.trial.hyperparameters import SIZES, TrialSettings

if TYPE_CHECKING:
    from lengthmax.corpus import Corpus, ReadOptions


@click.command()
@click.argument("inputs", metavar="INPUT...", nargs=-1, required=True)
@click.option(
    "--vocab",
    "vocabs",
    metavar="PATH",
    multiple=True,
    help="A vocabulary to try, a model's folder, or the bundled `default` or `model`. "
    "Repeatable.  [default: one trained here with --preset model]",
)
@shared.against_option
@click.option(
    "--baseline",
    type=click.Choice(["bpe", "none"]),
    default="bpe",
    help="Train word BPE here, at the size of each vocabulary.",
)
@shared.held_out_option
@click.option(
    "--size",
    type=click.Choice(list(SIZES), case_sensitive=False),
    default="tiny",
    help="Sets the flags from here to --vocab-size. All but tiny need a GPU.",
)
@shared.settings_options(TrialSettings, with_defaults=False)
@shared.device_option
@shared.threads_option
@click.option(
    "--checkpoint-dir",
    type=click.Path(file_okay=False, path_type=Path),
    default="trial.checkpoint",
    help="Keeps the text, its ids and each run. The same command resumes from it.",
)
@shared.json_option
@shared.html_option
@read_options
def command(
    inputs: tuple[str, ...],
    vocabs: tuple[str, ...],
    against: tuple[str, ...],
    baseline: str,
    held_out: tuple[str, ...],
    size: str,
    device: str | None,
    threads: int | None,
    checkpoint_dir: Path,
    json_path: Path | None,
    html_path: Path | None,
    read_options: "ReadOptions",
    **settings: Any,
) -> None:
    """Find out whether a vocabulary makes a better model of your text.

    Trains the same small GPT once for each tokenizer and seed, and compares bits per byte on
    held-out text. INPUT is files, folders, globs or `-`, read as `train` reads them.

    \b
      lengthmax trial corpus/ --html trial.html
      lengthmax trial corpus/ --vocab mine.json --against my-model/ --held-out other/
    """
    from lengthmax.cli.train_progress import progress_display
    from lengthmax.corpus import Corpus
    from lengthmax.trial import run_trial
    from lengthmax.trial.presentation import render_page, summary, tables, verdicts

    given = {name: value for name, value in settings.items() if value is not None}
    if {"flops", "steps"} <= given.keys():
        raise click.UsageError("give --flops or --steps, not both")
    if "vocab_size" in given and (vocabs or against):
        raise click.UsageError("the tokenizers that you give set the size: leave out --vocab-size")
    chosen = replace(SIZES[size], **given)
    # Reports of an earlier trial, and the tokenizers, may lie among the inputs.
    named = (json_path, html_path, *vocabs, *against)
    no_text = {Path(path).resolve() for path in named if path}

    def corpus_of(specs: tuple[str, ...]) -> "Corpus":
        return shared.announced(Corpus(specs, read_options).without(no_text.__contains__))

    with progress_display() as display:
        findings = run_trial(
            corpus_of(inputs),
            shared.load_subjects(vocabs, against),
            chosen,
            checkpoint_dir=checkpoint_dir,
            held_out=corpus_of(held_out) if held_out else None,
            baseline=baseline == "bpe",
            device=device,
            threads=threads,
            on_progress=display.update,
            on_notice=display.notice,
        )
    if html_path:
        shared.write_page(html_path, render_page(findings))
    opening = [summary(findings), *(" ".join(parts) + "." for parts in verdicts(findings))]
    shared.report(findings, json_path, opening, tables(findings).values())
