"""Adapting a model from start to end. This file loads without PyTorch."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path

from lengthmax._common.files import StrPath
from lengthmax._experiments.passages import held_out_split
from lengthmax._experiments.reports import OnProgress
from lengthmax.adaptation.output import OutputFolder, fingerprint_of
from lengthmax.adaptation.report import Adaptation
from lengthmax.adaptation.settings import SHORTEST_CONTEXT, AdaptSettings
from lengthmax.adaptation.texts import TrainingText, choose_excerpts
from lengthmax.corpus import Corpus
from lengthmax.errors import InputError, MissingExtraError
from lengthmax.export.writer import LOADER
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
    own = _own_tokenizer(source, tokenizer)
    destination = OutputFolder(output, source)

    try:
        from lengthmax._experiments.devices import reporting_lack_of_memory, set_up_device
        from lengthmax.adaptation import pretrained
        from lengthmax.adaptation.finetuning import Trainer, train_and_score
        from lengthmax.adaptation.scoring import Scorer, measure_timings
    except ImportError as error:
        raise MissingExtraError.of("Adapting a model", "torch") from error

    processor = set_up_device(device, threads)
    if (positions := pretrained.positions_of(source)) < SHORTEST_CONTEXT:
        raise InputError(f"the model has {positions} positions, and needs {SHORTEST_CONTEXT}")
    settings = settings or AdaptSettings()
    with (
        destination.locked(),
        reporting_lack_of_memory(TO_SAVE_MEMORY),
        pretrained.without_progress_bars(),
    ):
        on_progress("read", 0, "dividing the text")
        settings = replace(settings, context=min(settings.context, positions))
        sizes, scratch = (HELD_OUT_BYTES, settings.training_bytes), destination.checkpoints
        with held_out_split(corpus, held_out, *sizes, scratch) as (passages, training):
            text = TrainingText(tokenizer, training, settings.context)
        settings = replace(settings, steps=settings.steps_for(text.windows_per_pass))
        _check_same_splits(source, own, tokenizer, passages)
        excerpts = choose_excerpts(tokenizer, passages, settings.excerpts, positions)
        fingerprint = fingerprint_of(source, text, passages, settings)

        if quality := destination.finished(fingerprint):
            on_notice(f"{output} is already adapted, so it is only timed again.")
            loader = pretrained.working_loader(destination.path, tokenizer, passages)
        else:
            scorer = Scorer(tokenizer, excerpts, settings)
            trainer = Trainer(text, settings, fingerprint, on_progress, on_notice)
            loader = train_and_score(source, destination, trainer, scorer, passages, processor)
            quality = scorer.quality(passages)
            destination.publish(fingerprint, quality)

        models = (
            pretrained.for_inference(pretrained.load_model(source, processor)),
            pretrained.for_inference(pretrained.load_model(destination.path, processor)),
        )
        before, after = measure_timings(models, tokenizer, excerpts, settings.use, on_progress)
    notes = _notes(text, own, settings, loader, is_sampled=held_out is None)
    phrases = len(tokenizer.phrases)
    return Adaptation(
        settings, tokenizer.id, phrases, loader, str(processor), quality, before, after, notes
    )


def _own_tokenizer(model: Path, extended: Tokenizer) -> Tokenizer:
    """The tokenizer in the model's folder, which must have the tokens that `extended` builds on."""
    if not (model / "config.json").is_file():
        raise InputError(f"{model} is not a model's folder: there is no config.json in it")
    if not extended.phrases:
        raise InputError(
            f"the vocabulary has no phrases: make one with `lengthmax train --extend {model}`"
        )
    own = Tokenizer.load(model)
    if own.phrases:
        raise InputError(f"{model} already has phrases: adapt the model that it was made from")
    if _tokens(own) != _tokens(extended.base):
        raise _of_another_model(model)
    return own


def _check_same_splits(
    model: Path, own: Tokenizer, extended: Tokenizer, texts: Sequence[bytes]
) -> None:
    """Equal tokens may still be merged in another order."""
    if own.encode_batch(texts) != extended.base.encode_batch(texts):
        raise _of_another_model(model)


def _tokens(tokenizer: Tokenizer) -> list[bytes]:
    return [
        tokenizer.decode_bytes([id], on_unknown=lambda *_: None)  # Ids may have gaps.
        for id in range(tokenizer.vocab_size)
    ]


def _of_another_model(model: Path) -> InputError:
    return InputError(
        f"the vocabulary extends another tokenizer than that of {model}: "
        f"make one with `lengthmax train --extend {model}`"
    )


def _notes(
    text: TrainingText, own: Tokenizer, settings: AdaptSettings, loader: str, is_sampled: bool
) -> list[str]:
    """What a user should know before trusting the adapted model or its report."""
    notes = []
    if loader == LOADER:
        notes.append(
            "For this type of model, AutoTokenizer builds its own tokenizer and silently drops "
            f"the phrases: load it with {LOADER}."
        )
    if text.tokenizer.chat_template != own.chat_template:
        notes.append("The output has the vocabulary's chat template, which is not the model's.")
    if absent := int((text.counts[own.vocab_size :] == 0).sum()):
        notes.append(
            f"{absent:,} of the {len(text.tokenizer.phrases):,} phrases never occur in the corpus, "
            "so their rows only follow from their parts."
        )
    if settings.use == "generation" and settings.train == "rows":
        notes.append(
            "Rows alone cannot teach a model which tokens no longer follow each other: "
            "try --train lora."
        )
    if is_sampled:
        notes.append(
            "The held-out text is a sample of the corpus. If the phrases were chosen on that "
            "corpus, they save a little more on it than on new text: give some with --held-out."
        )
    return notes
