"""A report as one HTML file that loads nothing from elsewhere."""

import io
from collections.abc import Iterable, Sequence
from itertools import cycle

from lengthmax.errors import MissingExtraError
from lengthmax.evaluation.report import Report
from lengthmax.evaluation.tables import summary, tables

try:
    import jinja2
    import matplotlib
    from matplotlib.figure import Figure
    from matplotlib.ticker import PercentFormatter
except ImportError as error:
    raise MissingExtraError.of("The HTML report", "eval") from error

# Okabe and Ito's palette, which stays distinct for colour-blind readers.
_COLOURS = ("#0072b2", "#e69f00", "#009e73", "#cc79a7", "#56b4e9", "#d55e00", "#8a8a8a")
_AXIS_COLOUR = "#7a8391"

Curve = Sequence[tuple[float, float]]


def render_page(report: Report) -> str:
    results = report.tokenizers
    heads = [list(enumerate((share for _, share in r.top_50), start=1)) for r in results]
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader(__package__, "."),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    return environment.get_template("page.html.jinja").render(
        report=report,
        summary=summary(report),
        tables=tables(report),
        coloured=list(zip(results, cycle(_COLOURS))),
        zipf_plot=_plot((r.rank_frequency for r in results), "occurrences", logarithmic=True),
        head_plot=_plot(heads, "share of all tokens", logarithmic=False),
    )


def _plot(curves: Iterable[Curve], label: str, *, logarithmic: bool) -> str:
    """Inline SVG. The page draws the legend, so no text of the user's enters the plot."""
    with matplotlib.rc_context({"svg.hashsalt": label, "font.size": 9}):
        figure = Figure(figsize=(4.6, 3.1), layout="constrained")
        axes = figure.subplots()
        for curve, colour in zip(curves, cycle(_COLOURS)):
            axes.plot(*zip(*curve, strict=True), color=colour)
        if logarithmic:
            axes.loglog()
        else:
            axes.set_ylim(bottom=0)
            axes.yaxis.set_major_formatter(PercentFormatter(xmax=1))
        axes.set_xlabel("rank", color=_AXIS_COLOUR)
        axes.set_ylabel(label, color=_AXIS_COLOUR)
        axes.tick_params(which="both", colors=_AXIS_COLOUR)
        axes.spines[["top", "right"]].set_visible(False)
        axes.spines[["left", "bottom"]].set_color(_AXIS_COLOUR)
        axes.grid(color=_AXIS_COLOUR, alpha=0.15)
        svg = io.StringIO()
        no_metadata = dict.fromkeys(["Creator", "Date", "Format", "Type"])
        figure.savefig(svg, format="svg", transparent=True, metadata=no_metadata)
    return "<svg" + svg.getvalue().partition("<svg")[2]
