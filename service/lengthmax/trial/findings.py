"""The results of a trial. Field names are the keys of the JSON output."""

import json
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from statistics import fmean

from lengthmax.trial.curve import Curve
from lengthmax.trial.settings import TrialSettings

FORMAT_VERSION = 1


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
        content = {"format_version": FORMAT_VERSION, **asdict(self)}
        return json.dumps(content, indent=2, allow_nan=False) + "\n"
