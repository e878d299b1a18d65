"""The results of adapting a model, as tables of text."""

from collections.abc import Callable

from lengthmax.adaptation.results import Adaptation, Score, Timing
from lengthmax.evaluation.tables import Table, counted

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


def summary(result: Adaptation) -> list[str]:
    quality = result.quality
    return [
        f"With {counted(result.phrases, 'phrase')}, {quality.held_out_bytes:,} bytes of held-out "
        f"text take {quality.tokens_after:,} tokens in place of {quality.tokens_before:,} "
        f"({_change(quality.tokens_after, quality.tokens_before)}).",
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
        "change of tokens": lambda score: _change(score.tokens, tokens),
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
        return [name, format(before, form), format(after, form), _change(after, before)]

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


def _change(after: float, before: float) -> str:
    return f"{after / before - 1:+.1%}" if before and after != before else ""
