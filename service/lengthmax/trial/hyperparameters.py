"""The model that a trial trains, and for how long."""

import math
from dataclasses import dataclass, fields

from lengthmax.errors import InputError

MB = 1_000_000


@dataclass(frozen=True, kw_only=True)
class TrialSettings:
    """The model that a trial trains, and for how long.

    The defaults end in minutes on a CPU, and `SIZES` has larger ones. Raises `InputError` unless
    every value is positive, `width` is a multiple of twice `heads`, and `context` is at least 8.
    """

    layers: int = 2
    width: int = 96
    heads: int = 3
    context: int = 128
    """In tokens, so a tokenizer with longer ones sees more text at once."""

    batch: int = 4
    """Sequences in a step."""

    micro_batch: int = 4
    """Sequences in memory at once. Gradients add up until the batch is full."""

    learning_rate: float = 1.5e-3
    warmup_steps: int = 50

    flops: float = 3e12
    """The compute of each run."""

    steps: int | None = None
    """In place of `flops`: the compute that this many steps cost with the first tokenizer."""

    seeds: int = 3
    """Runs with each tokenizer, which differ in initial weights and in the order of the text."""

    measurements: int = 8
    """How often a run is scored on the held-out text."""

    held_out_bytes: int = MB // 5
    training_bytes: int = 64 * MB
    """A larger corpus is sampled down to about this."""

    vocab_size: int = 4096
    """Of the vocabularies that are trained on the spot, if no other is given."""

    target_bits_per_byte: float | None = None
    """Steps and FLOPs are counted up to this. By default it is where the worst run ends."""

    def __post_init__(self) -> None:
        for field in fields(self):
            value = getattr(self, field.name)
            if value is None and field.default is None:
                continue
            is_real = field.type in (float, float | None)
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
