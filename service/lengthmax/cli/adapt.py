"""`lengthmax adapt`: teach a model that exists the phrases of an extended vocabulary."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from lengthmax.adaptation.settings import AdaptSettings
from lengthmax.cli import experiment_options as shared
from lengthmax.cli.read_options import read_options

if TYPE_CHECKING:
    from lengthmax.corpus import Corpus, ReadOptions


@click.command()
@click.argument(
    "model", metavar="MODEL_FOLDER", type=click.Path(exists=True, file_okay=False, path_type=Path)
)
@click.option(
    "--vocab",
    metavar="PATH",
    required=True,
    help="The model's tokenizer with phrases, from `train --extend MODEL_FOLDER`.",
)
@click.option(
    "--corpus",
    metavar="INPUT",
    multiple=True,
    required=True,
    help="Text to train on: a file, a folder, a glob or `-`. Repeatable.",
)
@click.option(
    "-o",
    "--output",
    metavar="DIR",
    type=click.Path(path_type=Path),
    required=True,
    help="A new folder for the adapted model.",
)
@shared.held_out_option
@shared.settings_options(AdaptSettings, with_defaults=True)
@shared.device_option
@shared.threads_option
@shared.json_option
@read_options
def command(
    model: Path,
    vocab: str,
    corpus: tuple[str, ...],
    output: Path,
    held_out: tuple[str, ...],
    device: str | None,
    threads: int | None,
    json_path: Path | None,
    read_options: "ReadOptions",
    **settings: Any,
) -> None:
    """Teach a model phrases, so that its prompts take fewer tokens.

    Writes a model folder that transformers loads, and compares it with the original on held-out
    text. The original is never changed. The same command resumes after an interruption.

    \b
      lengthmax train corpus/ --extend my-model/ --vocab-size 51200 -o phrases.json
      lengthmax adapt my-model/ --vocab phrases.json --corpus corpus/ -o adapted/ --train lora
    """
    from lengthmax.adaptation import adapt
    from lengthmax.adaptation.output import checkpoint_folder, lies_in
    from lengthmax.adaptation.report import summary, tables
    from lengthmax.cli.train_progress import progress_display
    from lengthmax.cli.vocabulary import load_vocabulary
    from lengthmax.corpus import Corpus

    chosen = AdaptSettings(**settings)
    # Check the report's folder as well as the file. In the hub's cache a model's files are links
    # that lead out of the model's folder, so the file alone could seem to lie outside it.
    written = (json_path, json_path.parent) if json_path and json_path != shared.STDOUT else ()
    if any(lies_in(path, model) for path in written):
        raise click.UsageError("--json lies inside the original model, which is never written to")
    # These paths may lie inside an input folder. They are not read as text, because a resumed run
    # must see the same text as the first.
    named = (vocab, json_path, model, output, checkpoint_folder(output))
    no_text = {Path(path).resolve() for path in named if path}

    def corpus_of(specs: tuple[str, ...]) -> "Corpus":
        asked_for = {Path(spec).resolve() for spec in specs}

        def is_no_text(path: Path) -> bool:
            nearest = (at for at in (path, *path.parents) if at in asked_for or at in no_text)
            return next(nearest, None) not in (None, *asked_for)

        return shared.announced(Corpus(specs, read_options).without(is_no_text))

    with progress_display() as display:
        result = adapt(
            model,
            load_vocabulary(vocab),
            corpus_of(corpus),
            output,
            chosen,
            held_out=corpus_of(held_out) if held_out else None,
            device=device,
            threads=threads,
            on_progress=display.update,
            on_notice=display.notice,
        )
    shared.report(result, json_path, [f"Wrote {output}.", *summary(result)], tables(result))
