"""From learning curves to findings."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from lengthmax.trial.arms import Arm, Texts
from lengthmax.trial.findings import (
    Curve,
    Findings,
    Generation,
    Outcome,
    Spread,
    bits_at,
    steps_to_reach,
)
from lengthmax.trial.hyperparameters import TrialSettings

FEWEST_TOKENS_PER_ENTRY = 100


@dataclass(frozen=True)
class ArmResult:
    """All that was measured of one tokenizer."""

    arm: Arm
    curves: list[Curve]
    generation: Generation

    @property
    def steps(self) -> int:
        return self.curves[0][-1][0]


def analyse(
    results: Sequence[ArmResult],
    texts: Texts,
    settings: TrialSettings,
    flops: float,
    device: str,
) -> Findings:
    def bytes_per_step(result: ArmResult) -> float:
        return settings.tokens_per_step * texts.training_bytes / len(result.arm.training)

    equal_text = min(result.steps * bytes_per_step(result) for result in results)
    worst_end = max(curve[-1][1] for result in results for curve in result.curves)
    target = settings.target_bits_per_byte or worst_end
    held_out = [passage.decode() for passage in texts.held_out]

    def outcome(result: ArmResult) -> Outcome:
        subject = result.arm.subject
        flops_per_step = settings.flops_per_step(result.arm.vocab_size)

        def bits(step: float) -> Spread:
            return Spread.of([bits_at(curve, step) for curve in result.curves])

        def to_target(per_step: float) -> Spread | None:
            needed = (steps_to_reach(curve, target) for curve in result.curves)
            costs = [steps * per_step for steps in needed if steps is not None]
            return Spread.of(costs) if len(costs) == len(result.curves) else None

        return Outcome(
            name=subject.name,
            library=subject.library,
            vocabulary_id=subject.vocabulary_id,
            vocab_size=len(subject.tokens),
            lossless=subject.decodes_exactly(subject.encode(held_out), held_out),
            held_out_tokens=len(result.arm.held_out) - len(texts.held_out),
            steps=result.steps,
            flops_per_step=flops_per_step,
            bytes_per_step=bytes_per_step(result),
            bits_per_byte_at_equal_compute=bits(flops / flops_per_step),
            bits_per_byte_at_equal_text=bits(equal_text / bytes_per_step(result)),
            steps_to_target=to_target(1),
            flops_to_target=to_target(flops_per_step),
            generation=result.generation,
            curves=result.curves,
        )

    outcomes = list(map(outcome, results))
    return Findings(
        settings=settings,
        device=device,
        training_bytes=texts.training_bytes,
        held_out_bytes=texts.held_out_bytes,
        equal_flops=flops,
        equal_text_bytes=equal_text,
        target_bits_per_byte=target,
        tokenizers=outcomes,
        notes=[*_caveats(outcomes, texts, settings), *_unmeasured(outcomes, equal_text, target)],
    )


def _caveats(outcomes: Sequence[Outcome], texts: Texts, settings: TrialSettings) -> Iterator[str]:
    for outcome in outcomes:
        if not outcome.lossless:
            yield (
                f"{outcome.name} does not decode to the exact text. What it drops costs it no "
                "bits, so its figures are too good."
            )
        if (tokens := outcome.steps * settings.tokens_per_step) < (
            FEWEST_TOKENS_PER_ENTRY * outcome.vocab_size
        ):
            yield (
                f"{outcome.name} was trained on {tokens:,} tokens, too few to learn a vocabulary "
                f"of {outcome.vocab_size:,}. Raise --flops, or try a smaller vocabulary."
            )
    most_read = max(outcome.steps * outcome.bytes_per_step for outcome in outcomes)
    if (passes := most_read / texts.training_bytes) > 1:
        yield (
            f"The models read the training text up to {passes:,.1f} times, and may have learned "
            "some of it by heart. More text makes a fairer trial."
        )
    if len(sizes := {outcome.vocab_size for outcome in outcomes}) > 1:
        yield (
            f"The vocabularies have from {min(sizes):,} to {max(sizes):,} tokens. "
            "At equal compute a larger one gets fewer steps, since its output layer costs more."
        )
    if settings.seeds == 1:
        yield "With one seed there is no telling a small difference from chance."


def _unmeasured(outcomes: Sequence[Outcome], equal_text: float, target: float) -> Iterator[str]:
    """Before its first measurement a curve is far from straight, and cannot be read."""
    for outcome in outcomes:
        firsts = [curve[1] for curve in outcome.curves]
        if any(bits < target for _, bits in firsts):
            yield (
                f"{outcome.name} was past the target when it was first measured. "
                "Raise --measurements, or lower the target."
            )
        if firsts[0][0] * outcome.bytes_per_step > equal_text:
            yield (
                f"{outcome.name} had read more than the equal text when it was first measured, so "
                "that figure is too high. Raise --measurements."
            )
