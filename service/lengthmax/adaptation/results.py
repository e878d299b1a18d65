"""The results of adapting a model. Field names are the keys of the JSON output."""

import json
from dataclasses import asdict, dataclass
from typing import Any

from lengthmax.adaptation.settings import AdaptSettings

FORMAT_VERSION = 1


@dataclass(frozen=True)
class Score:
    """How well one model predicts the held-out excerpts, given in one way."""

    #: Of the prompts or, for a model that writes phrases, of the whole excerpts.
    tokens: int
    #: In nats for each of the original model's tokens, however the text was given.
    loss: float
    bits_per_byte: float
    #: As a share of the baseline's loss.
    loss_change: float
    #: Of that change, from the excerpts in pairs. None if there is only one.
    standard_error: float | None


@dataclass(frozen=True)
class Quality:
    """All of the report that does not depend on how busy the machine is."""

    held_out_bytes: int
    tokens_before: int
    tokens_after: int
    excerpts: int
    #: The key of the score that the changes are against.
    baseline: str
    scores: dict[str, Score]

    @classmethod
    def from_json(cls, content: dict[str, Any]) -> "Quality":
        """Rebuild one from its parsed JSON."""
        scores = {name: Score(**score) for name, score in content["scores"].items()}
        fields: dict[str, Any] = content | {"scores": scores}
        return cls(**fields)


@dataclass(frozen=True)
class Timing:
    """Reading a few prompts and writing what follows each, added up."""

    prompt_tokens: int
    prefill_seconds: float
    generated_tokens: int
    generation_seconds: float
    #: Once the prompt is read.
    kv_cache_bytes: int


@dataclass(frozen=True)
class Adaptation:
    """What `adapt` found: the adapted model's quality, and its speed `before` and `after`.

    docs/reference/adapt.md says how to read the results.
    """

    #: With the steps and the context that were used.
    settings: AdaptSettings
    vocabulary_id: str
    phrases: int
    #: The call of transformers that loads the output's tokenizer with its phrases.
    loader: str
    device: str
    quality: Quality
    before: Timing
    after: Timing
    #: What a reader should know before trusting the comparison.
    notes: list[str]

    def to_json(self) -> str:
        """The report as `lengthmax adapt --json` writes it."""
        content = {"format_version": FORMAT_VERSION, **asdict(self)}
        return json.dumps(content, indent=2, allow_nan=False) + "\n"
