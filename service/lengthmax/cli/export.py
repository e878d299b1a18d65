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
    help="The folder to write into. A tokenizer in it is replaced; a model's files are left alone.",
)
@click.option(
    "--chat-template",
    type=click.Path(dir_okay=False, path_type=Path),
    help="A Jinja file that lays out a chat, for apply_chat_template.",
)
@click.option(
    "--eos-token",
    metavar="TOKEN",
    help="The special token at which generation stops.  "
    "[default: the one that ends the assistant's turn in the template, or <eot>]",
)
def command(
    vocab: str, format: "Format", output: Path, chat_template: Path | None, eos_token: str | None
) -> None:
    """Write a vocabulary as a HuggingFace tokenizer.

    VOCAB is a vocabulary file, or `default` or `model` for a bundled one. The result gives the
    same ids as lengthmax, and loads with no remote code and no lengthmax installed. A model's
    tokenizer with phrases keeps its chat template.
    """
    from lengthmax.export.writer import LOADER, export

    tokenizer = load_vocabulary(vocab)
    written = export(
        tokenizer,
        output,
        format,
        chat_template=chat_template,
        eos_token=eos_token,
        on_warning=lambda text: click.echo(f"Warning: {text}.", err=True),
    )
    for path in written:
        click.echo(path)
    if tokenizer.phrases:
        click.echo(
            f"Load it with {LOADER}. Beside some types of model, such as qwen2, AutoTokenizer "
            "silently drops the phrases. A model must first learn them: see lengthmax adapt.",
            err=True,
        )
