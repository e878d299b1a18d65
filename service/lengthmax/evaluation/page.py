"""A report as one HTML file that loads nothing from elsewhere."""

from collections.abc import Iterable, Sequence
from itertools import cycle

from lengthmax.evaluation.drawing import COLOURS, new_axes, render_template, svg_of
from lengthmax.evaluation.report import Report
from lengthmax.evaluation.tables import summary, tables

Curve = Sequence[tuple[float, float]]


def render_page(report: Report) -> str:
    results = report.tokenizers
    heads = [list(enumerate((share for _, share in r.top_50), start=1)) for r in results]
    return render_template(
        "evaluation/page.html.jinja",
        title="Tokenizer evaluation",
        report=report,
        summary=summary(report),
        tables=tables(report),
        coloured=list(zip(results, cycle(COLOURS))),
        zipf_plot=_plot((r.rank_frequency for r in results), "occurrences", logarithmic=True),
        head_plot=_plot(heads, "share of all tokens", logarithmic=False),
    )


def _plot(curves: Iterable[Curve], label: str, *, logarithmic: bool) -> str:
    axes = new_axes("rank", label)
    for curve, colour in zip(curves, cycle(COLOURS)):
        axes.plot(*zip(*curve, strict=True), color=colour)
    if logarithmic:
        axes.loglog()
    else:
        axes.set_ylim(bottom=0)
        axes.yaxis.set_major_formatter("{x:.1%}")
    return svg_of(axes)
