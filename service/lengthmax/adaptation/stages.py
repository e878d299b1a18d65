"""The recipe: which losses follow each other, what they train, and how fast."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

from torch import Tensor

from lengthmax.adaptation import losses
from lengthmax.adaptation.heads import WritingHead
from lengthmax.adaptation.rows import LearnedRows
from lengthmax.adaptation.settings import AdaptSettings
from lengthmax.adaptation.student import Student
from lengthmax.adaptation.windows import Window

SHALLOW_STEPS_PER_STEP = 3
# Rates of Adam. Those of rows are in the unit of `LearnedRows`.
SHALLOW_ROW_RATE, ROW_RATE, HEAD_ROW_RATE = 0.05, 0.02, 0.02
SHARED_MAP_BOOST = 4
WEIGHT_RATES = {"rows": 0.0, "lora": 1e-3, "all": 3e-5}
UNMERGED_SHARE = 0.5
"""The most of a window's end. What a model writes follows the prompt's phrases unmerged."""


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
    if isinstance(student.head, WritingHead):
        rates += rows(student.head.rows, HEAD_ROW_RATE)
    if student.is_control:
        return [Stage("control", steps, losses.next_token_loss, rates, 1)]

    rates += rows(student.inputs, ROW_RATE)
    shallow_steps, shallow_rates = (
        steps * SHALLOW_STEPS_PER_STEP,
        rows(student.inputs, SHALLOW_ROW_RATE),
    )
    shallow = Stage("rows", shallow_steps, losses.shallow_distillation, shallow_rates, 0)
    if settings.use == "generation":
        return [shallow, Stage("learn", steps, losses.next_token_loss, rates, 1)]
    return [shallow, Stage("distil", steps, losses.distillation, rates, 1, UNMERGED_SHARE)]
