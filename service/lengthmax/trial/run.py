"""A trial from start to end."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory

from lengthmax._common.files import StrPath, locked_folder
from lengthmax._common.pace import OnProgress
from lengthmax.corpus import Corpus
from lengthmax.errors import InputError
from lengthmax.evaluation.subject import Subject
from lengthmax.trial.entrants import Entrant, bpe_baselines, enter, preset_vocabulary
from lengthmax.trial.findings import Findings
from lengthmax.trial.folder import TrialFolder
from lengthmax.trial.judging import Record, judge
from lengthmax.trial.progress import Tracker
from lengthmax.trial.settings import TrialSettings
from lengthmax.trial.texts import Texts, divide

MAY_HAVE_SEEN_THE_TEST = (
    "The held-out text is a sample of the corpus. A tokenizer that was trained on that corpus has "
    "seen it, which the ones trained here have not: give other text with --held-out."
)


def run_trial(
    corpus: Corpus,
    subjects: Sequence[Subject] = (),
    settings: TrialSettings | None = None,
    *,
    checkpoint_dir: StrPath,
    held_out: Corpus | None = None,
    baseline: bool = True,
    device: str | None = None,
    threads: int | None = None,
    on_progress: OnProgress = lambda stage, share, facts: None,
    on_notice: Callable[[str], None] = lambda notice: None,
) -> Findings:
    """Train the same GPT on `corpus` with each of `subjects`, and compare the models.

    Args:
        subjects: The tokenizers. If none is a lengthmax vocabulary, one is trained with the
            model preset, as large as the first subject or else of `settings.vocab_size`.
        checkpoint_dir: Holds a copy of the text, its ids and each run. A trial resumes from it.
        held_out: The text that scores the models. By default a sample of `corpus` is set aside.
        baseline: Also train word BPE, at the size of each lengthmax vocabulary.
        device: As PyTorch names it. By default a GPU, if there is one.
        threads: For this process's PyTorch, and for training a vocabulary.
        on_progress: Receives the stage, the share of all steps that are done, and a few facts.

    Raises:
        MissingExtraError: PyTorch is not installed.
        InputError: The text or the device will not do, or another trial is using `checkpoint_dir`.
    """
    # Imported first, because if PyTorch is missing this module says which extra to install.
    from lengthmax.trial.model import TO_SAVE_MEMORY

    # isort: split
    from lengthmax._experiments.devices import find_device, reporting_lack_of_memory, use_threads
    from lengthmax.trial.generation import measure_generation
    from lengthmax.trial.learning import TrainingRun

    settings = settings or TrialSettings()
    processor = find_device(device)
    use_threads(threads)
    folder = TrialFolder(Path(checkpoint_dir).resolve())
    taken = InputError(f"another trial is using {checkpoint_dir}")
    with locked_folder(folder.path, taken), reporting_lack_of_memory(TO_SAVE_MEMORY):
        on_progress("read", 0, "dividing the text")
        texts = _texts(corpus, held_out, settings, folder)
        entrants = _entrants(subjects, baseline, texts, settings, folder, threads, on_progress)

        costs = [settings.flops_per_step(entrant.vocab_size) for entrant in entrants]
        flops = float(settings.steps * costs[0] if settings.steps else settings.flops)
        # Seed by seed, so that the first comparison comes early.
        runs = [
            TrainingRun(entrant, seed, math.ceil(flops / cost), settings, folder)
            for seed in range(settings.seeds)
            for entrant, cost in zip(entrants, costs, strict=True)
        ]
        tracker = Tracker(len(runs), on_progress)
        curves = []
        for run in runs:
            on_step = tracker.next_run(run.name, run.steps)
            kept = run.finished_curve()
            curves.append(kept or run.learn(texts.held_out_bytes, processor, on_step, on_notice))
            when = ", from an earlier run" if kept else ""
            on_notice(f"{run.name}: {curves[-1][-1][1]:.4f} bits per byte{when}")

        on_progress("write", 1, "timing generation")
        generations = measure_generation(entrants, texts.held_out, settings, processor)
        records = [
            Record(entrant, curves[at :: len(entrants)], generations[at])
            for at, entrant in enumerate(entrants)
        ]
        findings = judge(records, texts, settings, flops, str(processor))
    if subjects and held_out is None:
        return replace(findings, notes=[*findings.notes, MAY_HAVE_SEEN_THE_TEST])
    return findings


def _texts(
    corpus: Corpus, held_out: Corpus | None, settings: TrialSettings, folder: TrialFolder
) -> Texts:
    # A pipe is copied to disk, since the corpus is read twice.
    with TemporaryDirectory(dir=folder.path, prefix=".") as scratch:
        return divide(corpus.spooled(scratch), held_out, settings, folder)


def _entrants(
    given: Sequence[Subject],
    baseline: bool,
    texts: Texts,
    settings: TrialSettings,
    folder: TrialFolder,
    threads: int | None,
    on_progress: OnProgress,
) -> list[Entrant]:
    subjects = list(given)
    if not any(subject.library == "lengthmax" for subject in subjects):
        size = len(subjects[0].tokens) if subjects else settings.vocab_size
        on_progress("vocabulary", 0, f"{size:,} tokens, with the model preset")
        subjects.insert(0, preset_vocabulary(texts, size, folder, threads))
    if baseline:
        on_progress("baseline", 0, "word BPE")
        subjects += bpe_baselines(texts, subjects, folder)
    on_progress("encode", 0, f"{texts.training_bytes / 1e6:,.1f} MB")
    return [enter(subject, texts, settings, folder) for subject in subjects]
