"""The model that a trial trains, and for how long."""

import math
from dataclasses import dataclass, fields
from typing import Annotated, get_args

from lengthmax.errors import InputError

MB = 1_000_000


@dataclass(frozen=True, kw_only=True)
class TrialSettings:
    """The model that a trial trains, and for how long.

    The defaults end in minutes on a CPU, and `SIZES` has larger ones. Raises `InputError` unless
    every value is positive, `width` is a multiple of twice `heads`, and `context` is at least 8.
    Each field is a flag of `lengthmax trial`, and its annotation holds the help.
    """

    layers: Annotated[int, "Transformer blocks."] = 2
    width: Annotated[int, "Of the embeddings."] = 96
    heads: Annotated[int, "Attention heads."] = 3
    context: Annotated[int, "Tokens in a sequence, so longer tokens see more text."] = 128
    batch: Annotated[int, "Sequences in a step."] = 4
    micro_batch: Annotated[int, "Sequences in memory at once. Gradients add up to a batch."] = 4
    learning_rate: Annotated[float, "Constant after the warm-up."] = 1.5e-3
    warmup_steps: Annotated[int, "Steps until the full learning rate."] = 50
    flops: Annotated[float, "The compute of each run, such as 1e13."] = 3e12
    steps: Annotated[
        int | None, "In place of --flops: what this many steps cost the first tokenizer."
    ] = None
    seeds: Annotated[int, "Runs with each tokenizer, which differ in weights and text order."] = 3
    measurements: Annotated[int, "Points on each curve."] = 8
    held_out_bytes: Annotated[int, "The most text to score on, such as 1MB."] = MB // 5
    training_bytes: Annotated[int, "A larger corpus is sampled down to this."] = 64 * MB
    vocab_size: Annotated[int, "Of the vocabularies trained here, if no other is given."] = 4096
    target_bits_per_byte: Annotated[
        float | None, "Count steps and FLOPs up to this.  [default: where the worst run ends]"
    ] = None

    def __post_init__(self) -> None:
        for field in fields(self):
            value = getattr(self, field.name)
            if value is None and field.default is None:
                continue
            is_real = get_args(field.type)[0] in (float, float | None)
            if not isinstance(value, int | float if is_real else int) or not 0 < value < math.inf:
                kind = "number" if is_real else "whole number"
                raise InputError(f"{field.name} must be a positive {kind}, not {value!r:.40}")
        # Rotary position embeddings work on pairs of numbers, so each head needs an even width.
        if self.width % (2 * self.heads):
            raise InputError(
                f"the width must be a multiple of twice the heads, which {self.width} is not "
                f"with {self.heads} heads"
            )
        if self.context < 8:
            raise InputError(f"context must be at least 8 tokens, not {self.context}")

    @property
    def tokens_per_step(self) -> int:
        """The tokens that a model trains on in one step."""
        return self.batch * self.context

    def flops_per_step(self, vocab_size: int) -> int:
        """Multiplications and additions of all matrix products, forward and backward.

        The output layer counts, and in a small model with a large vocabulary it is most of them.
        """
        blocks = 12 * self.layers * self.width**2
        attention = 2 * self.layers * self.context * self.width
        output = vocab_size * self.width
        return 6 * (blocks + attention + output) * self.tokens_per_step


def _gpt2(layers: int, width: int, heads: int, flops: float, gigabytes: float) -> TrialSettings:
    return TrialSettings(
        layers=layers,
        width=width,
        heads=heads,
        context=1024,
        batch=128,
        micro_batch=8,
        learning_rate=6e-4,
        warmup_steps=2000,
        flops=flops,
        measurements=50,
        held_out_bytes=16 * MB,
        training_bytes=round(gigabytes * 1000 * MB),
        vocab_size=50_000,
    )


SIZES = {
    "tiny": TrialSettings(),
    "small": TrialSettings(
        layers=6,
        width=384,
        heads=6,
        context=256,
        batch=64,
        micro_batch=64,
        learning_rate=1e-3,
        warmup_steps=200,
        flops=3e16,
        measurements=25,
        held_out_bytes=2 * MB,
        training_bytes=2000 * MB,
        vocab_size=16_384,
    ),
    # The paper's three models, with its batch, learning rate and text, and its BPE's steps.
    "124m": _gpt2(12, 768, 12, flops=1.0e19, gigabytes=27.6),
    "355m": _gpt2(24, 1024, 16, flops=5.0e19, gigabytes=40),
    "1.3b": _gpt2(24, 2048, 16, flops=3.4e20, gigabytes=150),
}
