"""`lengthmax tokenize-corpus`: a corpus as shards of token ids for training a model."""

import time
from collections.abc import Callable
from datetime import timedelta
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from lengthmax.cli.facts import print_facts
from lengthmax.cli.flags import ByteSize
from lengthmax.cli.read_options import read_options
from lengthmax.cli.vocabulary import load_vocabulary
from lengthmax.corpus import Corpus, ReadOptions

if TYPE_CHECKING:
    from lengthmax.cli.train_progress import Display


@click.command(short_help="Write a corpus as shards of token ids.")
@click.argument("inputs", metavar="INPUT...", nargs=-1, required=True)
@click.option(
    "-o",
    "--output",
    type=click.Path(file_okay=False, path_type=Path),
    required=True,
    help="Folder for the shards and their manifest.",
)
@click.option(
    "--vocab",
    type=click.Path(path_type=Path),
    help="A vocabulary file, or a model's folder or tokenizer.json.  [default: the bundled one]",
)
@click.option(
    "--shard-format",
    type=click.Choice(["bin", "parquet", "megatron", "llmc"]),
    default="bin",
    help="Flat ids with an index, Parquet rows, or the files of Megatron-LM or llm.c.",
)
@click.option(
    "--dtype",
    type=click.Choice(["auto", "uint16", "uint32"]),
    default="auto",
    help="Type of an id; auto is the narrowest that fits the vocabulary.",
)
@click.option("--shard-size", type=ByteSize(), default="100MB", help="Text that fills a shard.")
@click.option(
    "--allow-special",
    metavar="[TOKEN]",
    multiple=True,
    is_flag=False,
    flag_value="all",
    help="Recognise this special token in the text; alone or with `all`, every one. Repeatable.",
)
@click.option(
    "--end-token",
    metavar="TOKEN",
    help="The special token after each document.  [default: <eot>, or a model's EOS]",
)
@click.option("--overwrite", is_flag=True, help="Replace the shards of an earlier run.")
@read_options
@click.option("--threads", type=click.IntRange(1), metavar="N", help="[default: all cores]")
@click.option("--ray", metavar="ADDRESS|local", help="Run on a Ray cluster.")
def command(
    inputs: tuple[str, ...],
    output: Path,
    vocab: Path | None,
    allow_special: tuple[str, ...],
    end_token: str | None,
    overwrite: bool,
    read_options: ReadOptions,
    threads: int | None,
    ray: str | None,
    **layout: Any,
) -> None:
    """Tokenize INPUT (files, folders, globs, or - for stdin), with <eot> after each document.

    A run that was interrupted or killed resumes when the same command is given again.

    \b
    lengthmax tokenize-corpus corpus/ --vocab vocab.json --output shards
    python -c "import numpy; print(numpy.memmap('shards/shard-000000-0000.bin', 'uint16', 'r'))"
    """
    from lengthmax.cli.train_progress import progress_display
    from lengthmax.cluster import open_executor
    from lengthmax.sharding import ShardSettings, tokenize_corpus

    settings = ShardSettings(**layout)
    corpus = Corpus(inputs, read_options)
    if vocab and read_options.format == "auto":  # `train` may have saved it among the inputs.
        corpus = corpus.without(_is_part_of(vocab, inputs))
    tokenizer = load_vocabulary(vocab)
    with open_executor(ray, threads) as executor, progress_display() as display:
        manifest = tokenize_corpus(
            corpus,
            tokenizer,
            output,
            settings=settings,
            allowed_special="all" if "all" in allow_special else allow_special,
            end_token=end_token,
            executor=executor,
            overwrite=overwrite,
            on_progress=_progress_on(display),
            on_notice=display.notice,
            on_warning=display.warn,
        )
    if manifest.skipped_records:
        click.echo(f"Warning: left out {manifest.skipped_records:,} broken records.", err=True)
    print_facts(
        {
            "vocabulary": manifest.plan.vocabulary_id,
            "documents": f"{manifest.documents:,}",
            "tokens": f"{manifest.tokens:,} ({manifest.plan.dtype})",
            "shards": f"{len(manifest.shards):,} in {output}",
        }
    )


def _is_part_of(vocab: Path, inputs: tuple[str, ...]) -> Callable[[Path], bool]:
    """A model's folder counts whole, unless it is where the user says that the text is."""
    root = vocab.resolve()
    if any(Path(input).resolve().is_relative_to(root) for input in inputs):
        return root.__eq__
    return lambda path: path.is_relative_to(root)


def _progress_on(display: "Display") -> Callable[[int, int], None]:
    began = time.monotonic()

    def show(done: int, total: int) -> None:
        facts = f"{done / 1e6:,.0f} of {total / 1e6:,.0f} MB"
        if 0 < done < total:
            left = (time.monotonic() - began) * (total - done) / done
            facts += f", {timedelta(seconds=round(left))} left"
        display.update("encode", done / max(total, 1), facts)

    return show
