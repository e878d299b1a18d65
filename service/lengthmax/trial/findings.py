"""The results of a trial, and its learning curves. Field names are the keys of the JSON output."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from statistics import fmean

import numpy as np

from lengthmax._experiments.reports import as_json
from lengthmax.trial.hyperparameters import TrialSettings

Curve = list[tuple[int, float]]
"""Bits per byte on the held-out text, against steps: a uniform guess at 0, then the measurements.

Between two points it is taken to be straight.
"""

FORMAT_VERSION = 1


def measured_steps(steps: int, measurements: int) -> set[int]:
    return {round(steps * part / measurements) for part in range(1, measurements + 1)}


def bits_at(curve: Curve, step: float) -> float:
    steps, bits = zip(*curve, strict=True)
    return float(np.interp(step, steps, bits))


def steps_to_reach(curve: Curve, target: float) -> float | None:
    """Where the curve first comes down to `target`, if that lies between two measurements."""
    measured = curve[1:]
    if measured[0][1] <= target:
        return measured[0][0] if measured[0][1] == target else None
    for (start, above), (end, below) in pairwise(measured):
        if below <= target:
            return start + (end - start) * (above - target) / (above - below)
    return None


@dataclass(frozen=True)
class Spread:
    """One measure over the runs of a tokenizer, which differ only in their seeds."""

    mean: float
    min: float
    max: float
    by_seed: list[float]

    @classmethod
    def of(cls, values: Sequence[float]) -> "Spread":
        """Summarize the value of each seed."""
        return cls(fmean(values), min(values), max(values), list(values))


@dataclass(frozen=True)
class Generation:
    """The cost of generating the held-out excerpts, which are the same for every tokenizer."""

    bytes: int
    tokens: int
    seconds: float
    #: The caches at the end of each excerpt, added up.
    kv_cache_bytes: int


@dataclass(frozen=True)
class Outcome:
    """How the models of one tokenizer did."""

    name: str
    library: str
    vocabulary_id: str | None
    vocab_size: int
    lossless: bool
    held_out_tokens: int
    steps: int
    flops_per_step: int
    #: Of training text, on average.
    bytes_per_step: float
    bits_per_byte_at_equal_compute: Spread
    bits_per_byte_at_equal_text: Spread
    #: None unless every seed crossed the target between two measurements.
    steps_to_target: Spread | None
    flops_to_target: Spread | None
    generation: Generation
    #: For each seed, pairs of step and bits per byte.
    curves: list[Curve]


@dataclass(frozen=True)
class Findings:
    """What `run_trial` found: an `Outcome` for each tokenizer, and where they were compared.

    The models are scored after the same compute, `equal_flops`, and after the same amount of
    training text, `equal_text_bytes`. docs/reference/trial.md says how to read the results.
    """

    settings: TrialSettings
    device: str
    training_bytes: int
    held_out_bytes: int
    equal_flops: float
    equal_text_bytes: float
    target_bits_per_byte: float
    tokenizers: list[Outcome]
    #: What a reader should know before trusting the comparison.
    notes: list[str]

    @property
    def reference(self) -> Outcome:
        """What the others are compared with: the first tokenizer not of lengthmax, or the first."""
        others = (outcome for outcome in self.tokenizers if outcome.library != "lengthmax")
        return next(others, self.tokenizers[0])

    def to_json(self) -> str:
        """The findings as `lengthmax trial --json` writes them."""
        return as_json(self, FORMAT_VERSION)
