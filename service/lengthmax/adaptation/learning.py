"""The training loop, from its checkpoint if it has one."""

import pickle
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import torch

from lengthmax._common.files import atomic_writer
from lengthmax._common.pace import OnProgress, Pace
from lengthmax.adaptation.origin import FORMAT_VERSION, Origin, check_origin
from lengthmax.adaptation.settings import AdaptSettings
from lengthmax.adaptation.stages import Stage, stages_of
from lengthmax.adaptation.student import Student
from lengthmax.adaptation.windows import TrainingText
from lengthmax.errors import InputError

CHECKPOINT_SECONDS = 60
WARMUP_STEPS = 5
SHOWN_STEPS = 20
"""The loss that is shown is the mean of this many."""


@dataclass(frozen=True)
class Course:
    """All that decides the weights. A step's windows follow from its number, so a run resumes."""

    text: TrainingText
    settings: AdaptSettings
    origin: Origin
    on_progress: OnProgress
    on_notice: Callable[[str], None]

    def teach(self, student: Student, checkpoint: Path) -> None:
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
                state = {"format_version": FORMAT_VERSION, "origin": self.origin, "stage": number}
                state |= {"student": student.state(), "optimizer": optimizer.state_dict()}
                with atomic_writer(checkpoint) as file:
                    torch.save({**state, "step": step}, file)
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
            version, origin = saved["format_version"], saved.get("origin", {})
        except (RuntimeError, OSError, EOFError, LookupError, ValueError, pickle.PickleError):
            raise InputError(f"{checkpoint} cannot be read: remove it to start over") from None
        check_origin(checkpoint, version, origin, self.origin)
        return saved
