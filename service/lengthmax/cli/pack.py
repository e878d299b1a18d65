"""`lengthmax pack`: a model's tokenizer, or a vocabulary and a chat template, as one file."""

from pathlib import Path

import click

from lengthmax.cli.vocabulary import Template, load_vocabulary, template_options


@click.command(short_help="Write a vocabulary and its chat template as one file.")
@click.argument("vocab")
@click.option(
    "-o",
    "--output",
    required=True,
    type=click.Path(dir_okay=False, path_type=Path),
    help="The vocabulary file to write.",
)
@template_options
def command(vocab: str, output: Path, template: Template | None) -> None:
    """Write VOCAB as one vocabulary file, with its chat template, and print its id.

    VOCAB is a vocabulary file, a model's folder or tokenizer.json, or `default` or `model` for a
    bundled one.

    \b
      lengthmax pack vocab.json --chat-template chat.jinja --output chat-vocab.json
      lengthmax pack my-model/ --output my-model.json
    """
    tokenizer = load_vocabulary(vocab)
    if template:
        tokenizer = template.attached_to(tokenizer)
    tokenizer.save(output)
    click.echo(tokenizer.id)
