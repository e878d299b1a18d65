"""Training one model on one tokenizer's ids."""

import copy
import json
import math
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import torch

from lengthmax._common.files import atomic_writer, write_atomically
from lengthmax._experiments.devices import (
    DAMAGED_CHECKPOINT,
    precision_of,
    reporting_lack_of_memory,
)
from lengthmax.errors import InputError
from lengthmax.trial.arms import Arm, checkpoint_file
from lengthmax.trial.findings import Curve, measured_steps
from lengthmax.trial.gpt import new_model, new_optimizer
from lengthmax.trial.hyperparameters import TrialSettings

# The average of the weights reaches back over about this share of the steps so far.
AVERAGED_SHARE = 0.1

CHECKPOINT_SECONDS = 300
TO_SAVE_MEMORY = "lower --micro-batch, or choose a smaller model"


class Trainer:
    """Trains at a constant rate, and scores a running average of the weights.

    A decaying rate would make only the last step a fair result. The average gains about as much at
    every step, so one run answers for equal compute, for equal text and for any target.
    """

    def __init__(self, arm: Arm, settings: TrialSettings, seed: int, device: torch.device) -> None:
        self.step = 0
        self._arm, self._settings, self._seed, self._device = arm, settings, seed, device
        self._model = new_model(settings, arm.vocab_size, seed, device)
        self._average = copy.deepcopy(self._model).requires_grad_(False)
        self._optimizer = new_optimizer(self._model, settings)
        self._orders: dict[int, np.ndarray[Any, Any]] = {}

    def take_step(self) -> None:
        settings = self._settings
        first = self.step * settings.batch
        windows = np.stack(
            [self._window(number) for number in range(first, first + settings.batch)]
        )
        for part in torch.split(self._tensor(windows), settings.micro_batch):
            loss = self._nats(self._model, part) / settings.tokens_per_step
            torch.autograd.backward(loss)
        torch.nn.utils.clip_grad_norm_(self._model.parameters(), 1.0)
        self.step += 1
        for group in self._optimizer.param_groups:
            group["lr"] = group["full_lr"] * min(self.step / settings.warmup_steps, 1)
        self._optimizer.step()
        self._optimizer.zero_grad()

        weight = 1 / (1 + AVERAGED_SHARE * (self.step - 1))
        for mean, now in zip(self._average.parameters(), self._model.parameters(), strict=True):
            mean.lerp_(now.detach(), weight)

    def held_out_bits(self) -> float:
        """What the held-out text costs, with every id predicted exactly once."""
        context = self._settings.context
        ids = self._tensor(np.append(self._arm.subject.separator, self._arm.held_out))
        *full, last = (ids[at : at + context + 1] for at in range(0, len(ids) - 1, context))
        parts = torch.split(torch.stack(full), self._settings.micro_batch) if full else ()
        nats = sum(self._nats(self._average, part).item() for part in (*parts, last[None]))
        return nats / math.log(2)

    def state(self) -> dict[str, Any]:
        return {
            "step": self.step,
            "model": self._model.state_dict(),
            "average": self._average.state_dict(),
            "optimizer": self._optimizer.state_dict(),
        }

    def restore(self, state: dict[str, Any]) -> None:
        self._model.load_state_dict(state["model"])
        self._average.load_state_dict(state["average"])
        self._optimizer.load_state_dict(state["optimizer"])
        self.step = state["step"]

    def _window(self, number: int) -> np.ndarray[Any, Any]:
        """A context and the id after it. Each pass takes every window once, in a new order."""
        ids, context = self._arm.training, self._settings.context
        windows = (len(ids) - 1) // context
        epoch, place = divmod(number, windows)
        if epoch not in self._orders:
            self._orders = {epoch: np.random.default_rng([self._seed, epoch]).permutation(windows)}
        start = self._orders[epoch][place] * context
        return ids[start : start + context + 1]

    def _tensor(self, ids: np.ndarray[Any, Any]) -> torch.Tensor:
        return torch.from_numpy(ids.astype(np.int64)).to(self._device)

    def _nats(self, model: torch.nn.Module, windows: torch.Tensor) -> torch.Tensor:
        with precision_of(self._device):
            logits = model(windows[:, :-1], use_cache=False).logits
        return torch.nn.functional.cross_entropy(
            logits.flatten(0, 1).float(), windows[:, 1:].flatten(), reduction="sum"
        )


@dataclass(frozen=True)
class TrainingRun:
    """One arm with one seed, from its checkpoint if it has one, to its learning curve."""

    arm: Arm
    seed: int
    steps: int
    settings: TrialSettings
    folder: Path

    @property
    def name(self) -> str:
        return f"{self.arm.subject.name}, seed {self.seed}"

    def finished_curve(self) -> Curve | None:
        try:
            points = json.loads(self._file("curve", ".json").read_bytes())
            return [(int(step), float(bits)) for step, bits in points]
        except (FileNotFoundError, ValueError, TypeError):
            return None

    def train(
        self,
        held_out_bytes: int,
        device: torch.device,
        on_step: Callable[["TrainingRun", int, float], None],
        on_notice: Callable[[str], None],
    ) -> Curve:
        checkpoint = self._file("checkpoint", ".pt")
        trainer, curve = self._resumed(checkpoint, device, on_notice)
        to_measure = measured_steps(self.steps, self.settings.measurements)
        if not curve:  # Before the first step, every id is as likely as any other.
            bits = len(self.arm.held_out) * math.log2(self.arm.vocab_size)
            curve.append((0, bits / held_out_bytes))
        saved_at = time.monotonic()
        while trainer.step < self.steps:
            trainer.take_step()
            if is_measured := trainer.step in to_measure:
                curve.append((trainer.step, trainer.held_out_bits() / held_out_bytes))
                if not math.isfinite(curve[-1][1]):
                    raise InputError(f"{self.name} diverged: lower the learning rate")
            if is_measured or time.monotonic() - saved_at > CHECKPOINT_SECONDS:
                with atomic_writer(checkpoint) as file:
                    torch.save({**trainer.state(), "curve": curve}, file)
                saved_at = time.monotonic()
            on_step(self, trainer.step, curve[-1][1])
        write_atomically(self._file("curve", ".json"), json.dumps(curve).encode())
        checkpoint.unlink(missing_ok=True)
        return curve

    def _resumed(
        self, checkpoint: Path, device: torch.device, on_notice: Callable[[str], None]
    ) -> tuple[Trainer, Curve]:
        if checkpoint.exists():
            trainer = Trainer(self.arm, self.settings, self.seed, device)
            try:
                with reporting_lack_of_memory(TO_SAVE_MEMORY):
                    state = torch.load(checkpoint, map_location="cpu", weights_only=True)
                    trainer.restore(state)
            except InputError:
                raise  # The checkpoint may be sound, and must not be replaced.
            except DAMAGED_CHECKPOINT:
                on_notice(f"{checkpoint} is damaged, so {self.name} starts over.")
            else:
                on_notice(f"Resuming {self.name} at step {trainer.step:,} of {self.steps:,}.")
                return trainer, state["curve"]
        return Trainer(self.arm, self.settings, self.seed, device), []

    def _file(self, kind: str, suffix: str) -> Path:
        # Each setting is named, so that a new one leaves the keys of stored runs as they are.
        s = self.settings
        model = (s.layers, s.width, s.heads, s.context)
        schedule = (self.steps, s.batch, s.learning_rate, s.warmup_steps, s.measurements)
        return checkpoint_file(self.folder, kind, suffix, self.arm.key, self.seed, model, schedule)
