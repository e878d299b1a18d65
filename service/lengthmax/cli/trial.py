"""`lengthmax trial`: train the same small GPT with each of several tokenizers, and compare."""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from lengthmax.cli import experiment_options as shared
from lengthmax.cli.flags import ByteSize
from lengthmax.cli.read_options import read_options
from lengthmax.trial.hyperparameters import SIZES

if TYPE_CHECKING:
    from lengthmax.corpus import Corpus, ReadOptions


def _setting(flag: str, kind: Any, help: str) -> Callable[..., Any]:
    """A field of `TrialSettings`. Left out, it is what --size says."""
    return click.option(flag, type=kind, metavar="N" if kind is int else None, help=help)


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
@click.option(
    "--held-out",
    metavar="INPUT",
    multiple=True,
    help="Text to score the models on. Repeatable.  [default: a sample of INPUT, set aside]",
)
@click.option(
    "--size",
    type=click.Choice(list(SIZES), case_sensitive=False),
    default="tiny",
    help="Sets the flags from here to --training-bytes. All but tiny need a GPU.",
)
@_setting("--vocab-size", int, "Of the vocabularies trained here, if no other is given.")
@_setting("--layers", int, "Transformer blocks.")
@_setting("--width", int, "Of the embeddings.")
@_setting("--heads", int, "Attention heads.")
@_setting("--context", int, "Tokens in a sequence.")
@_setting("--batch", int, "Sequences in a step.")
@_setting("--micro-batch", int, "Sequences in memory at once.")
@_setting("--learning-rate", float, "Constant after the warm-up.")
@_setting("--warmup-steps", int, "Steps until the full learning rate.")
@_setting("--flops", float, "The compute of each run, such as 1e13.")
@_setting("--steps", int, "In place of --flops: what this many steps cost the first tokenizer.")
@_setting("--seeds", int, "Runs with each tokenizer.")
@_setting("--measurements", int, "Points on each curve.")
@_setting("--held-out-bytes", ByteSize(), "The most text to score on, such as 1MB.")
@_setting("--training-bytes", ByteSize(), "A larger corpus is sampled down to this.")
@_setting(
    "--target-bits-per-byte",
    float,
    "Count steps and FLOPs up to this.  [default: where the worst run ends]",
)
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
    from lengthmax._experiments.reports import print_tables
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
    if json_path:
        shared.write_json(json_path, findings.to_json())
    if json_path != shared.STDOUT:
        opening = [summary(findings), *(" ".join(parts) + "." for parts in verdicts(findings))]
        print_tables(opening, tables(findings).values(), findings.notes)
