"""Training, from a checkpoint if there is one, the adapted model and any control beside it."""

import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import torch

from lengthmax._common.files import atomic_writer
from lengthmax._experiments.devices import DAMAGED_CHECKPOINT
from lengthmax._experiments.reports import OnProgress, Pace
from lengthmax.adaptation.output import FORMAT_VERSION, Fingerprint, OutputFolder, check_fingerprint
from lengthmax.adaptation.pretrained import (
    Model,
    architectures_of,
    check_generates,
    copy_licenses,
    copy_sides,
    for_inference,
    load_model,
    save_model,
    working_loader,
)
from lengthmax.adaptation.scoring import Scorer
from lengthmax.adaptation.settings import AdaptSettings
from lengthmax.adaptation.stages import Stage, stages_of
from lengthmax.adaptation.student import Student
from lengthmax.adaptation.texts import TrainingText
from lengthmax.errors import InputError
from lengthmax.export import export

CHECKPOINT_SECONDS = 60
WARMUP_STEPS = 5
SHOWN_STEPS = 20
"""The loss that is shown is the mean of this many."""


@dataclass(frozen=True)
class Trainer:
    """All that decides the weights. A step's windows follow from its number, so a run resumes."""

    text: TrainingText
    settings: AdaptSettings
    fingerprint: Fingerprint
    on_progress: OnProgress
    on_notice: Callable[[str], None]

    def train(self, student: Student, checkpoint: Path) -> None:
        steps = self.settings.steps_for(self.text.windows_per_pass)
        stages = stages_of(student, self.settings, steps)
        saved = self._read(checkpoint)
        if saved:
            student.restore(saved["student"])
            stage = stages[saved["stage"]]
            self.on_notice(f"Resuming `{stage.name}` at step {saved['step']:,} of {stage.steps:,}.")
        for number in range(saved.get("stage", 0), len(stages)):
            self._run_stage(student, stages[number], number, checkpoint, saved)
            saved = {}

    def _run_stage(
        self, student: Student, stage: Stage, number: int, checkpoint: Path, saved: dict[str, Any]
    ) -> None:
        groups = [{"params": weights, "full_lr": rate} for weights, rate in stage.rates]
        # Gradients of rare rows are tiny, and the usual epsilon would stall them.
        optimizer = torch.optim.Adam(groups, betas=(0.9, 0.99), eps=1e-12)
        if saved:
            optimizer.load_state_dict(saved["optimizer"])
        pace, saved_at, losses = Pace(), time.monotonic(), []
        for step in range(saved.get("step", 0) + 1, stage.steps + 1):
            losses.append(self._take_step(student, stage, optimizer, step))
            if step == stage.steps or time.monotonic() - saved_at > CHECKPOINT_SECONDS:
                state = {
                    "format_version": FORMAT_VERSION,
                    "origin": self.fingerprint,
                    "stage": number,
                    "step": step,
                    "student": student.state(),
                    "optimizer": optimizer.state_dict(),
                }
                with atomic_writer(checkpoint) as file:
                    torch.save(state, file)
                saved_at = time.monotonic()
            share = step / stage.steps
            facts = f"step {step:,} of {stage.steps:,}, loss {np.mean(losses[-SHOWN_STEPS:]):.3f}"
            self.on_progress(stage.name, share, facts + pace.time_left(share))

    def _take_step(
        self, student: Student, stage: Stage, optimizer: torch.optim.Adam, step: int
    ) -> float:
        random = np.random.default_rng([self.settings.seed, stage.text_number, step])
        windows = [
            self.text.window(random, stage.unmerged_share) for _ in range(self.settings.batch)
        ]
        trained = [weights for group, _ in stage.rates for weights in group]
        loss = stage.loss(student, windows)
        torch.autograd.backward(loss, inputs=trained)
        if not (loss + torch.nn.utils.clip_grad_norm_(trained, 1.0)).isfinite():
            raise InputError(f"training diverged at step {step:,} of `{stage.name}`")
        share = min(step / WARMUP_STEPS, 1 - (step - 1) / stage.steps)
        for group in optimizer.param_groups:
            group["lr"] = group["full_lr"] * share
        optimizer.step()
        optimizer.zero_grad()
        return float(loss.detach())

    def _read(self, checkpoint: Path) -> dict[str, Any]:
        if not checkpoint.exists():
            return {}
        try:
            saved: dict[str, Any] = torch.load(checkpoint, map_location="cpu", weights_only=True)
            version, stored = saved["format_version"], saved.get("origin", {})
        except DAMAGED_CHECKPOINT:
            raise InputError(f"{checkpoint} cannot be read: remove it to start over") from None
        check_fingerprint(checkpoint, version, stored, self.fingerprint)
        return saved


def train_and_score(
    source: Path,
    destination: OutputFolder,
    trainer: Trainer,
    scorer: Scorer,
    held_out: Sequence[bytes],
    device: torch.device,
) -> str:
    """Fills the staging folder and `scorer`. Returns the way to load the folder's tokenizer."""
    tokenizer, folder = trainer.text.tokenizer, destination.staging
    writes_phrases = trainer.settings.use == "generation"

    def trained(role: str) -> Model:
        trainer.on_progress("load", 0, "the original model")
        model = load_model(source, device)
        check_generates(model)
        whole = architectures_of(source)
        if role == "adapted" and whole and type(model).__name__ not in whole:
            trainer.on_notice(
                f"The model is a {whole[0]!r:.80}, and the output only its {type(model).__name__}: "
                "other parts, such as one for images, are left out."
            )
        student = Student(model, trainer.text, trainer.settings, is_control=role == "control")
        trainer.train(student, destination.checkpoint(role))
        return student.finish()

    # Before training, since an export can be refused.
    export(tokenizer, folder, on_warning=trainer.on_notice)
    copy_sides(source, folder)
    copy_licenses(source, folder)
    phrase_ids = range(tokenizer.base.vocab_size, tokenizer.vocab_size)
    save_model(trained("adapted"), folder, suppressed=range(0) if writes_phrases else phrase_ids)
    loader = working_loader(folder, tokenizer, held_out)

    if writes_phrases:
        scorer.score("control", for_inference(trained("control")), trainer.on_progress)
    # From the files, so that the report is about what the user gets.
    for role, path in (("original", source), ("adapted", folder)):
        scorer.score(role, for_inference(load_model(path, device)), trainer.on_progress)
    return loader
