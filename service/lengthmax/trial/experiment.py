"""A trial from start to end."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path

from lengthmax._common.files import StrPath, locked_folder
from lengthmax._experiments.reports import OnProgress, Pace
from lengthmax.corpus import Corpus
from lengthmax.errors import InputError, MissingExtraError
from lengthmax.evaluation.subject import Subject
from lengthmax.trial.analysis import ArmResult, analyse
from lengthmax.trial.arms import divide, prepare_arms
from lengthmax.trial.findings import Curve, Findings
from lengthmax.trial.hyperparameters import TrialSettings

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
    try:
        from lengthmax._experiments.devices import reporting_lack_of_memory, set_up_device
        from lengthmax.trial.gpt import measure_generation
        from lengthmax.trial.pretraining import TO_SAVE_MEMORY, TrainingRun
    except ImportError as error:
        raise MissingExtraError.of("A trial", "torch") from error

    settings = settings or TrialSettings()
    processor = set_up_device(device, threads)
    folder = Path(checkpoint_dir).resolve()
    taken = InputError(f"another trial is using {checkpoint_dir}")
    with locked_folder(folder, taken), reporting_lack_of_memory(TO_SAVE_MEMORY):
        on_progress("read", 0, "dividing the text")
        texts = divide(corpus, held_out, settings, folder)
        arms = prepare_arms(subjects, baseline, texts, settings, folder, threads, on_progress)

        costs = [settings.flops_per_step(arm.vocab_size) for arm in arms]
        flops = float(settings.steps * costs[0] if settings.steps else settings.flops)
        # Seed by seed, so that the first comparison comes early.
        runs = [
            TrainingRun(arm, seed, math.ceil(flops / cost), settings, folder)
            for seed in range(settings.seeds)
            for arm, cost in zip(arms, costs, strict=True)
        ]
        pace, curves = Pace(), list[Curve]()

        def on_step(run: TrainingRun, step: int, bits: float) -> None:
            share = (len(curves) + step / run.steps) / len(runs)  # All cost the same compute.
            facts = f"{run.name}, step {step:,} of {run.steps:,}, {bits:.3f} bits/byte"
            on_progress("learn", share, facts + pace.time_left(share))

        for run in runs:
            kept = run.finished_curve()
            curves.append(kept or run.train(texts.held_out_bytes, processor, on_step, on_notice))
            when = ", from an earlier run" if kept else ""
            on_notice(f"{run.name}: {curves[-1][-1][1]:.4f} bits per byte{when}")

        on_progress("write", 1, "timing generation")
        generations = measure_generation(arms, texts.held_out, settings, processor)
        results = [
            ArmResult(arm, curves[at :: len(arms)], generations[at]) for at, arm in enumerate(arms)
        ]
        findings = analyse(results, texts, settings, flops, str(processor))
    if subjects and held_out is None:
        return replace(findings, notes=[*findings.notes, MAY_HAVE_SEEN_THE_TEST])
    return findings
