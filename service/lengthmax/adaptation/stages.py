"""The stages of training: what each one minimizes, which weights it trains, and how fast."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import cross_entropy, kl_div

from lengthmax.adaptation.forward import Activations, layers_of
from lengthmax.adaptation.rows import GeneratingHead, LearnedRows
from lengthmax.adaptation.settings import AdaptSettings
from lengthmax.adaptation.student import Student
from lengthmax.adaptation.texts import Window

SHALLOW_STEPS_PER_STEP = 3
# Rates of Adam. Those of rows are in the unit of `LearnedRows`.
SHALLOW_ROW_RATE, ROW_RATE, HEAD_ROW_RATE = 0.05, 0.02, 0.02
SHARED_MAP_BOOST = 4
WEIGHT_RATES = {"rows": 0.0, "lora": 1e-3, "all": 3e-5}
UNMERGED_SHARE = 0.5
"""The most of a window's end. What a model writes follows the prompt's phrases unmerged."""

SHALLOW_SHARE = 1 / 8
"""Of the layers."""


@dataclass(frozen=True)
class Stage:
    name: str
    steps: int
    loss: Callable[[Student, Sequence[Window]], Tensor]
    #: The weights that it trains, in groups with their highest learning rate.
    rates: list[tuple[list[Tensor], float]]
    #: Stages with the same number see the same text.
    text_number: int
    unmerged_share: float = 0


def stages_of(student: Student, settings: AdaptSettings, steps: int) -> list[Stage]:
    def rows(of: LearnedRows, rate: float) -> list[tuple[list[Tensor], float]]:
        return [([of.own], rate), ([of.shared], rate * SHARED_MAP_BOOST)]

    rates = [(list(student.weights.values()), WEIGHT_RATES[settings.train])]
    if isinstance(student.head, GeneratingHead):
        rates += rows(student.head.rows, HEAD_ROW_RATE)
    if student.is_control:
        return [Stage("control", steps, _next_token_loss, rates, 1)]

    rates += rows(student.inputs, ROW_RATE)
    shallow_rates = rows(student.inputs, SHALLOW_ROW_RATE)
    shallow = Stage("rows", steps * SHALLOW_STEPS_PER_STEP, _shallow_distillation, shallow_rates, 0)
    if settings.use == "generation":
        return [shallow, Stage("learn", steps, _next_token_loss, rates, 1)]
    return [shallow, Stage("distil", steps, _distillation, rates, 1, UNMERGED_SHARE)]


def _shallow_distillation(student: Student, windows: Sequence[Window]) -> Tensor:
    """The first layers only. It costs a fraction of a full step, so rare phrases get their turn."""
    depth = math.ceil(len(layers_of(student.model)) * SHALLOW_SHARE)
    target = _teacher(student, windows, depth)
    actual = student.run_original([w.merged for w in windows], _positions(windows), depth)
    return _state_error(actual, target)


def _distillation(student: Student, windows: Sequence[Window]) -> Tensor:
    """After each token the model should be where the original is after that token's last part."""
    target = _teacher(student, windows, None)
    actual = student.run([w.merged for w in windows], _positions(windows))
    ours, theirs = (of.logits[:, : student.own_size].log_softmax(-1) for of in (actual, target))
    divergence = kl_div(ours, theirs, log_target=True, reduction="batchmean")
    return divergence + _state_error(actual, target)


def _next_token_loss(student: Student, windows: Sequence[Window]) -> Tensor:
    """For each of the model's own tokens, so that a control's gradients are as large."""
    sequences = [w.expanded if student.is_control else w.merged for w in windows]
    inputs = [ids[:-1] for ids in sequences]
    logits = student.run(inputs, [range(len(ids)) for ids in inputs]).logits
    targets = torch.from_numpy(np.concatenate([ids[1:] for ids in sequences])).to(logits.device)
    return cross_entropy(logits, targets, reduction="sum") / sum(len(w.expanded) for w in windows)


def _positions(windows: Sequence[Window]) -> list[range]:
    """All but the first, where attention rests: its states are huge, and say little."""
    return [range(1, len(window.merged)) for window in windows]


def _teacher(student: Student, windows: Sequence[Window], depth: int | None) -> Activations:
    with torch.no_grad():
        ends = [window.ends[1:] for window in windows]
        return student.run_original([window.expanded for window in windows], ends, depth)


def _state_error(actual: Activations, target: Activations) -> Tensor:
    """Each dimension counts by its spread, since a few hold most of a state's length."""
    errors = []
    for ours, theirs in zip(actual.states, target.states, strict=True):
        length = theirs.square().mean(-1, keepdim=True).sqrt() + 1e-12
        variance = (theirs / length).var(0, correction=0) + 1e-4
        errors.append((((ours - theirs) / length).square() / variance).mean())
    return torch.stack(errors).mean()
