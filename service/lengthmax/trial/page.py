"""Findings as one HTML file that loads nothing from elsewhere."""

from collections.abc import Callable
from itertools import cycle

import numpy as np

from lengthmax.evaluation.drawing import COLOURS, new_axes, render_template, svg_of
from lengthmax.trial.findings import Findings, Outcome
from lengthmax.trial.tables import summary, tables, verdicts


def render_page(findings: Findings) -> str:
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
    axes = new_axes(unit, "held-out bits per byte")
    for outcome, colour in zip(findings.tokenizers, cycle(COLOURS)):
        points = np.array(outcome.curves)[:, 1:]
        spent, bits = points[0, :, 0] * per_step(outcome), points[:, :, 1]
        axes.plot(spent, bits.mean(axis=0), color=colour, marker=".", markersize=4)
        axes.fill_between(spent, bits.min(axis=0), bits.max(axis=0), color=colour, alpha=0.25, lw=0)
    axes.axhline(findings.target_bits_per_byte, color=COLOURS[-1], linestyle=":", linewidth=1)
    return svg_of(axes)
