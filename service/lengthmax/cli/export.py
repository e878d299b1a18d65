"""`lengthmax export`: write a vocabulary as a HuggingFace tokenizer."""

from pathlib import Path
from typing import TYPE_CHECKING

import click

from lengthmax.cli.vocabulary import load_vocabulary

if TYPE_CHECKING:
    from lengthmax.export import Format


@click.command()
@click.argument("vocab")
@click.option(
    "--format",
    type=click.Choice(["transformers", "tokenizers"]),
    default="transformers",
    help="transformers: for AutoTokenizer and tokenizers 0.x. tokenizers: for tokenizers 1.0.",
)
@click.option(
    "-o",
    "--output",
    required=True,
    type=click.Path(file_okay=False, path_type=Path),
    help="The folder to write into. Other files in it, such as a model's, are left alone.",
)
def command(vocab: str, format: "Format", output: Path) -> None:
    """Write a vocabulary as a HuggingFace tokenizer.

    VOCAB is a vocabulary file, or `default` for the bundled one. The result gives the same ids
    as lengthmax, and loads with no remote code and no lengthmax installed.
    """
    from lengthmax.export import export

    for path in export(load_vocabulary(vocab), output, format):
        click.echo(path)
