"""Findings as sentences and tables of text, and as an HTML page with those and the curves."""

from collections.abc import Callable
from itertools import cycle

import numpy as np

from lengthmax._experiments.reports import Table, change, counted
from lengthmax.trial.findings import Findings, Outcome, Spread


def summary(findings: Findings) -> str:
    settings = findings.settings
    return (
        f"A GPT with {counted(settings.layers, 'layer')} of width {settings.width:,} and a "
        f"context of {settings.context:,} tokens, on {findings.device}, "
        f"{counted(settings.seeds, 'seed')}. "
        f"{_megabytes(findings.training_bytes)} to train on, "
        f"{_megabytes(findings.held_out_bytes)} held out."
    )


def verdicts(findings: Findings) -> list[tuple[str, str]]:
    """For each tokenizer but the reference, a figure and the words that go on from it."""
    reference = findings.reference
    theirs = reference.bits_per_byte_at_equal_compute
    lines = []
    for outcome in (other for other in findings.tokenizers if other is not reference):
        ours = outcome.bits_per_byte_at_equal_compute
        excess = ours.mean / theirs.mean - 1
        overlap = ours.min <= theirs.max and theirs.min <= ours.max
        lines.append(
            (
                f"{abs(excess):.1%} {'more' if excess > 0 else 'fewer'}",
                f"bits per byte with {outcome.name} than with {reference.name}, at equal compute"
                + (", which is within the spread of the seeds" if overlap else ""),
            )
        )
    return lines


def tables(findings: Findings) -> dict[str, Table]:
    def rows(cells: Callable[[Outcome], list[str]]) -> list[list[str]]:
        return [[outcome.name, *cells(outcome)] for outcome in findings.tokenizers]

    def at_equal_compute(outcome: Outcome) -> list[str]:
        read = _megabytes(outcome.steps * outcome.bytes_per_step)
        bits = outcome.bits_per_byte_at_equal_compute, reference.bits_per_byte_at_equal_compute
        return [f"{outcome.vocab_size:,}", f"{outcome.steps:,}", read, *_bits(*bits)]

    def at_equal_text(outcome: Outcome) -> list[str]:
        bits = _bits(outcome.bits_per_byte_at_equal_text, reference.bits_per_byte_at_equal_text)
        return [f"{findings.equal_text_bytes / outcome.bytes_per_step:,.0f}", *bits]

    def to_target(outcome: Outcome) -> list[str]:
        steps, flops = outcome.steps_to_target, outcome.flops_to_target
        if steps is None or flops is None:
            return ["not measured", "-", "-", "-"]
        their_steps, their_flops = reference.steps_to_target, reference.flops_to_target
        return [
            _spread(steps, ",.0f"),
            change(steps.mean, their_steps.mean if their_steps else None),
            f"{flops.mean:.2e}",
            change(flops.mean, their_flops.mean if their_flops else None),
        ]

    def generation(outcome: Outcome) -> list[str]:
        ours, theirs = outcome.generation, reference.generation
        return [
            f"{ours.tokens:,}",
            f"{ours.seconds:.3f}",
            change(ours.seconds, theirs.seconds),
            f"{ours.kv_cache_bytes:,}",
            change(ours.kv_cache_bytes, theirs.kv_cache_bytes),
        ]

    reference = findings.reference
    return {
        "compute": Table(
            f"At equal compute: {findings.equal_flops:.2e} FLOPs",
            "Bits per byte on the held-out text; lower is better. The mean of the seeds, with "
            f"their range. Changes are against {reference.name}.",
            ["tokenizer", "vocabulary", "steps", "text read", "bits per byte", "change"],
            rows(at_equal_compute),
        ),
        "text": Table(
            f"At equal text: {_megabytes(findings.equal_text_bytes)}",
            "Longer tokens read the same text in fewer steps.",
            ["tokenizer", "steps", "bits per byte", "change"],
            rows(at_equal_text),
        ),
        "target": Table(
            f"To reach {findings.target_bits_per_byte:.4f} bits per byte",
            "FLOPs include the output layer. A figure needs every seed to have been seen crossing.",
            ["tokenizer", "steps", "change", "FLOPs", "change"],
            rows(to_target),
        ),
        "generation": Table(
            f"Generating the same {reference.generation.bytes:,} bytes",
            "Measured, a token at a time with a KV cache.",
            ["tokenizer", "tokens", "seconds", "change", "KV cache bytes", "change"],
            rows(generation),
        ),
    }


def _bits(ours: Spread, theirs: Spread) -> list[str]:
    return [_spread(ours, ".4f"), change(ours.mean, theirs.mean)]


def _spread(spread: Spread, form: str) -> str:
    seeds = f" ({spread.min:{form}} to {spread.max:{form}})" if len(spread.by_seed) > 1 else ""
    return f"{spread.mean:{form}}{seeds}"


def _megabytes(size: float) -> str:
    return f"{size / 1e6:,.2f} MB"


def render_page(findings: Findings) -> str:
    """Needs the `eval` extra."""
    from lengthmax._experiments.pages import COLOURS, render_template

    return render_template(
        "trial/page.html.jinja",
        title="Tokenizer trial",
        summary=summary(findings),
        verdicts=verdicts(findings),
        notes=findings.notes,
        tables=tables(findings),
        coloured=list(zip(findings.tokenizers, cycle(COLOURS))),
        compute_plot=_plot(findings, "FLOPs", lambda outcome: outcome.flops_per_step),
        text_plot=_plot(findings, "MB of text read", lambda outcome: outcome.bytes_per_step / 1e6),
    )


def _plot(findings: Findings, unit: str, per_step: Callable[[Outcome], float]) -> str:
    """The mean of the seeds in a band of their range. Step 0 would flatten all the rest."""
    from lengthmax._experiments.pages import COLOURS, new_axes, svg_of

    axes = new_axes(unit, "held-out bits per byte")
    for outcome, colour in zip(findings.tokenizers, cycle(COLOURS)):
        points = np.array(outcome.curves)[:, 1:]
        spent, bits = points[0, :, 0] * per_step(outcome), points[:, :, 1]
        axes.plot(spent, bits.mean(axis=0), color=colour, marker=".", markersize=4)
        axes.fill_between(spent, bits.min(axis=0), bits.max(axis=0), color=colour, alpha=0.25, lw=0)
    axes.axhline(findings.target_bits_per_byte, color=COLOURS[-1], linestyle=":", linewidth=1)
    return svg_of(axes)
