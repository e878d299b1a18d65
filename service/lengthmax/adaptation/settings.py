"""What a model is adapted for, and how long it trains."""

import math
from dataclasses import dataclass
from typing import Annotated, Literal, get_args

from lengthmax.errors import InputError

Use = Literal["prompts", "generation"]
Trained = Literal["rows", "lora", "all"]

MOST_DEFAULT_STEPS = 500
SHORTEST_CONTEXT = 16
_LEAST = {
    "steps": 1,
    "batch": 1,
    "context": SHORTEST_CONTEXT,
    "seed": 0,
    "excerpts": 1,
    "training_bytes": 1,
}


@dataclass(frozen=True, kw_only=True)
class AdaptSettings:
    """What `adapt` teaches a model, and how long it trains. A bad value is an `InputError`.

    Each field is a flag of `lengthmax adapt`, and its annotation holds the help.
    """

    use: Annotated[Use, "Whether the model only reads phrases, or also writes them."] = "prompts"
    train: Annotated[
        Trained, "Only the new rows, or with LoRA, or with all weights. LoRA loses less than rows."
    ] = "rows"
    steps: Annotated[
        int | None, f"Through the whole model.  [default: one pass, at most {MOST_DEFAULT_STEPS}]"
    ] = None
    batch: Annotated[int, "Windows of text in a step."] = 2
    context: Annotated[int, "The model's own tokens in a window, if it has the positions."] = 128
    seed: Annotated[int, "Chooses the windows."] = 0
    excerpts: Annotated[int, "Of the held-out text, to score."] = 128
    training_bytes: Annotated[int, "A larger corpus is sampled down to this."] = 64_000_000

    def __post_init__(self) -> None:
        for name, kind in (("use", Use), ("train", Trained)):
            if (value := getattr(self, name)) not in get_args(kind):
                choices = ", ".join(get_args(kind))
                raise InputError(f"{name} must be one of {choices}, not {value!r:.40}")
        for name, least in _LEAST.items():
            value = getattr(self, name)
            if (name, value) != ("steps", None) and not (
                isinstance(value, int) and least <= value < 2**63
            ):
                raise InputError(f"{name} must be a whole number from {least}, not {value!r:.40}")

    def steps_for(self, windows_per_pass: float) -> int:
        """The steps to train for, on a text of this many windows: `steps`, or its default."""
        return self.steps or min(math.ceil(windows_per_pass / self.batch), MOST_DEFAULT_STEPS)
