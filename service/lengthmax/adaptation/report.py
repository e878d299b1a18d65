"""The results of adapting a model, and their tables. Field names are the keys of the JSON."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from lengthmax._experiments.reports import Table, as_json, change, counted
from lengthmax.adaptation.settings import AdaptSettings

FORMAT_VERSION = 1

_HEADINGS = {
    "end_unmerged": "end unmerged",
    "unmerged": "all unmerged",
    "no_prompt": "no prompt",
}
_PROMPTS = (
    "On the text that follows each prompt. The first and last columns are the original model, "
    "the last with only the prompt's last token. The others are the adapted model."
)
_GENERATION = (
    "The control is the original model, fine-tuned for as many steps on the same text without "
    "phrases. Changes of loss are against it."
)


@dataclass(frozen=True)
class Score:
    """How well one model predicts the held-out excerpts, given in one condition."""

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
        return as_json(self, FORMAT_VERSION)


def summary(result: Adaptation) -> list[str]:
    quality = result.quality
    return [
        f"With {counted(result.phrases, 'phrase')}, {quality.held_out_bytes:,} bytes of held-out "
        f"text take {quality.tokens_after:,} tokens in place of {quality.tokens_before:,} "
        f"({change(quality.tokens_after, quality.tokens_before, '+0.0%')}).",
        f"Load the tokenizer with {result.loader}.",
    ]


def tables(result: Adaptation) -> list[Table]:
    return [_quality(result), _cost(result)]


def _quality(result: Adaptation) -> Table:
    scores, reads_only = result.quality.scores, result.settings.use == "prompts"
    baseline, tokens = scores[result.quality.baseline], scores["original"].tokens

    def loss_change(score: Score) -> str:
        error = "" if score.standard_error is None else f" ± {score.standard_error:.2%}"
        return "" if score is baseline else f"{score.loss_change:+.2%}{error}"

    cells: dict[str, Callable[[Score], str]] = {
        "prompt tokens" if reads_only else "tokens": lambda score: f"{score.tokens:,}",
        "change of tokens": lambda score: change(score.tokens, tokens, ""),
        "bits per byte": lambda score: f"{score.bits_per_byte:.4f}",
        "loss, nats per original token": lambda score: f"{score.loss:.4f}",
        "change of loss ± standard error": loss_change,
    }
    return Table(
        f"Quality on {counted(result.quality.excerpts, 'held-out excerpt')}",
        _PROMPTS if reads_only else _GENERATION,
        ["", *(_HEADINGS.get(name, name) for name in scores)],
        [[name, *map(cell, scores.values())] for name, cell in cells.items()],
    )


def _cost(result: Adaptation) -> Table:
    def row(name: str, value: Callable[[Timing], float], form: str) -> list[str]:
        before, after = value(result.before), value(result.after)
        return [name, format(before, form), format(after, form), change(after, before, "")]

    return Table(
        f"Cost on {result.device}",
        "Reading a few of the prompts, and writing what follows each a token at a time.",
        ["", "before", "after", "change"],
        [
            row("prompt tokens", lambda timing: timing.prompt_tokens, ","),
            row("prefill, seconds", lambda timing: timing.prefill_seconds, ".3f"),
            row("KV cache, bytes", lambda timing: timing.kv_cache_bytes, ","),
            row("generated tokens", lambda timing: timing.generated_tokens, ","),
            row("generation, seconds", lambda timing: timing.generation_seconds, ".3f"),
        ],
    )
