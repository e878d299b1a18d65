"""Adapting a model from start to end. This file loads without PyTorch."""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory

from lengthmax._common.files import StrPath
from lengthmax._common.pace import OnProgress
from lengthmax.adaptation.destination import Destination
from lengthmax.adaptation.excerpts import choose_excerpts
from lengthmax.adaptation.notes import notes_on
from lengthmax.adaptation.origin import origin_of
from lengthmax.adaptation.results import Adaptation
from lengthmax.adaptation.settings import SHORTEST_CONTEXT, AdaptSettings
from lengthmax.adaptation.vocabulary import check_same_splits, own_tokenizer
from lengthmax.adaptation.windows import TrainingText
from lengthmax.corpus import Corpus
from lengthmax.errors import InputError
from lengthmax.evaluation.passages import set_aside
from lengthmax.tokenizer import Tokenizer

HELD_OUT_BYTES = 1_000_000
TO_SAVE_MEMORY = "lower --batch or --context, or train fewer weights"


def adapt(
    model: StrPath,
    tokenizer: Tokenizer,
    corpus: Corpus,
    output: StrPath,
    settings: AdaptSettings | None = None,
    *,
    held_out: Corpus | None = None,
    device: str | None = None,
    threads: int | None = None,
    on_progress: OnProgress = lambda stage, share, facts: None,
    on_notice: Callable[[str], None] = lambda notice: None,
) -> Adaptation:
    """Teach the model in the folder `model` the phrases of `tokenizer`, and write it to `output`.

    The same call resumes from `output`.checkpoint. Once `output` is there, it only times it again.

    Args:
        tokenizer: The model's own, extended with phrases.
        corpus: Text like that which the model will be given.
        held_out: The text of the report. By default a sample of `corpus` is set aside.
        device: As PyTorch names it. By default a GPU, if there is one.
        threads: For this process's PyTorch.
        on_progress: Receives the stage, the share of it that is done, and a few facts.

    Raises:
        MissingExtraError: PyTorch is not installed.
        InputError: `model` is not a model's folder or already has phrases, `tokenizer` has none or
            is another model's, or `output` holds something else.
    """
    source = Path(model)
    own = own_tokenizer(source, tokenizer)
    destination = Destination(output, source)

    # Imported first, because if PyTorch is missing this module says which extra to install.
    from lengthmax.adaptation import pretrained

    # isort: split
    from lengthmax._experiments.devices import find_device, reporting_lack_of_memory, use_threads
    from lengthmax.adaptation.learning import Course
    from lengthmax.adaptation.making import make_model
    from lengthmax.adaptation.scoring import Scorer
    from lengthmax.adaptation.timing import measure_timings

    processor = find_device(device)
    use_threads(threads)
    if (positions := pretrained.positions_of(source)) < SHORTEST_CONTEXT:
        raise InputError(f"the model has {positions} positions, and needs {SHORTEST_CONTEXT}")
    settings = settings or AdaptSettings()
    with (
        destination.claimed(),
        reporting_lack_of_memory(TO_SAVE_MEMORY),
        pretrained.without_progress_bars(),
    ):
        on_progress("read", 0, "dividing the text")
        settings = replace(settings, context=min(settings.context, positions))
        passages, text = _texts(tokenizer, corpus, held_out, settings, destination.checkpoints)
        settings = replace(settings, steps=settings.steps_for(text.windows_per_pass))
        check_same_splits(source, own, tokenizer, passages)
        excerpts = choose_excerpts(tokenizer, passages, settings.excerpts, positions)
        origin = origin_of(source, text, passages, settings)

        if quality := destination.finished(origin):
            on_notice(f"{output} is already adapted, so it is only timed again.")
            loader = pretrained.working_loader(destination.path, tokenizer, passages)
        else:
            scorer = Scorer(tokenizer, excerpts, settings)
            course = Course(text, settings, origin, on_progress, on_notice)
            loader = make_model(source, destination, course, scorer, passages, processor)
            quality = scorer.quality(passages)
            destination.publish(origin, quality)

        models = (
            pretrained.for_inference(pretrained.load_model(source, processor)),
            pretrained.for_inference(pretrained.load_model(destination.path, processor)),
        )
        before, after = measure_timings(models, tokenizer, excerpts, settings.use, on_progress)
    notes = notes_on(text, own, settings, loader, is_sampled=held_out is None)
    phrases = len(tokenizer.phrases)
    return Adaptation(
        settings, tokenizer.id, phrases, loader, str(processor), quality, before, after, notes
    )


def _texts(
    tokenizer: Tokenizer,
    corpus: Corpus,
    held_out: Corpus | None,
    settings: AdaptSettings,
    folder: Path,
) -> tuple[list[bytes], TrainingText]:
    # A pipe is copied to disk, since the corpus is read twice.
    with TemporaryDirectory(dir=folder, prefix=".") as scratch:
        rereadable = corpus.spooled(scratch)
        scored, training = set_aside(rereadable, held_out, HELD_OUT_BYTES, settings.training_bytes)
        return scored, TrainingText(tokenizer, training, settings.context)
