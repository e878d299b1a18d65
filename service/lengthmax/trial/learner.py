"""One model as it learns from one tokenizer's ids."""

import copy
import math
from typing import Any

import numpy as np
import torch

from lengthmax._experiments.devices import precision_of
from lengthmax.trial.entrants import Entrant
from lengthmax.trial.model import new_model, new_optimizer
from lengthmax.trial.settings import TrialSettings

# The average of the weights reaches back over about this share of the steps so far.
AVERAGED_SHARE = 0.1


class Learner:
    """Trains at a constant rate, and scores a running average of the weights.

    A decaying rate would make only the last step a fair result. The average gains about as much at
    every step, so one run answers for equal compute, for equal text and for any target.
    """

    def __init__(
        self, entrant: Entrant, settings: TrialSettings, seed: int, device: torch.device
    ) -> None:
        self.step = 0
        self._entrant, self._settings, self._seed, self._device = entrant, settings, seed, device
        self._model = new_model(settings, entrant.vocab_size, seed, device)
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
        ids = self._tensor(np.append(self._entrant.separator, self._entrant.held_out))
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
        ids, context = self._entrant.training, self._settings.context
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
