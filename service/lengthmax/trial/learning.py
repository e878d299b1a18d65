"""One run, from its checkpoint if it has one, to its learning curve."""

import json
import math
import pickle
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import torch

from lengthmax._common.files import atomic_writer, write_atomically
from lengthmax._experiments.devices import reporting_lack_of_memory
from lengthmax.errors import InputError
from lengthmax.trial.curve import Curve, measured_steps
from lengthmax.trial.entrants import Entrant
from lengthmax.trial.folder import TrialFolder, digest
from lengthmax.trial.learner import Learner
from lengthmax.trial.model import TO_SAVE_MEMORY
from lengthmax.trial.settings import TrialSettings

CHECKPOINT_SECONDS = 300


@dataclass(frozen=True)
class TrainingRun:
    entrant: Entrant
    seed: int
    steps: int
    settings: TrialSettings
    folder: TrialFolder

    @property
    def name(self) -> str:
        return f"{self.entrant.subject.name}, seed {self.seed}"

    def finished_curve(self) -> Curve | None:
        try:
            points = json.loads(self._file("curve", ".json").read_bytes())
            return [(int(step), float(bits)) for step, bits in points]
        except (FileNotFoundError, ValueError, TypeError):
            return None

    def learn(
        self,
        held_out_bytes: int,
        device: torch.device,
        on_step: Callable[[int, Curve], None],
        on_notice: Callable[[str], None],
    ) -> Curve:
        checkpoint = self._file("checkpoint", ".pt")
        learner, curve = self._resumed(checkpoint, device, on_notice)
        to_measure = measured_steps(self.steps, self.settings.measurements)
        if not curve:  # Before the first step, every id is as likely as any other.
            bits = len(self.entrant.held_out) * math.log2(self.entrant.vocab_size)
            curve.append((0, bits / held_out_bytes))
        saved_at = time.monotonic()
        while learner.step < self.steps:
            learner.take_step()
            if is_measured := learner.step in to_measure:
                curve.append((learner.step, learner.held_out_bits() / held_out_bytes))
                if not math.isfinite(curve[-1][1]):
                    raise InputError(f"{self.name} diverged: lower the learning rate")
            if is_measured or time.monotonic() - saved_at > CHECKPOINT_SECONDS:
                with atomic_writer(checkpoint) as file:
                    torch.save({**learner.state(), "curve": curve}, file)
                saved_at = time.monotonic()
            on_step(learner.step, curve)
        write_atomically(self._file("curve", ".json"), json.dumps(curve).encode())
        checkpoint.unlink(missing_ok=True)
        return curve

    def _resumed(
        self, checkpoint: Path, device: torch.device, on_notice: Callable[[str], None]
    ) -> tuple[Learner, Curve]:
        if checkpoint.exists():
            learner = Learner(self.entrant, self.settings, self.seed, device)
            try:
                with reporting_lack_of_memory(TO_SAVE_MEMORY):
                    state = torch.load(checkpoint, map_location="cpu", weights_only=True)
                    learner.restore(state)
            except InputError:
                raise  # The checkpoint may be sound, and must not be replaced.
            except (RuntimeError, OSError, EOFError, KeyError, ValueError, pickle.PickleError):
                on_notice(f"{checkpoint} is damaged, so {self.name} starts over.")
            else:
                on_notice(f"Resuming {self.name} at step {learner.step:,} of {self.steps:,}.")
                return learner, state["curve"]
        return Learner(self.entrant, self.settings, self.seed, device), []

    def _file(self, kind: str, suffix: str) -> Path:
        # Each setting is named, so that a new one leaves the keys of stored runs as they are.
        s = self.settings
        model = (s.layers, s.width, s.heads, s.context)
        schedule = (self.steps, s.batch, s.learning_rate, s.warmup_steps, s.measurements)
        return self.folder.file(kind, digest(self.entrant.key, self.seed, model, schedule), suffix)
