"""Templates and plots for HTML pages that load nothing from elsewhere."""

import io

from lengthmax.errors import MissingExtraError

try:
    import jinja2
    import matplotlib
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
except ImportError as error:
    raise MissingExtraError.of("The HTML report", "eval") from error

# Okabe and Ito's palette, which stays distinct for colour-blind readers.
COLOURS = ("#0072b2", "#e69f00", "#009e73", "#cc79a7", "#56b4e9", "#d55e00", "#8a8a8a")
_AXIS_COLOUR = "#7a8391"
_FONT_SIZE = 9


def render_template(name: str, **values: object) -> str:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("lengthmax", "."),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    return environment.get_template(name).render(values)


def new_axes(x_label: str, y_label: str) -> Axes:
    """For light and dark pages. The page draws the legend, so no user's text enters a plot."""
    axes = Figure(figsize=(4.6, 3.1), layout="constrained").subplots()
    axes.set_xlabel(x_label, color=_AXIS_COLOUR, fontsize=_FONT_SIZE)
    axes.set_ylabel(y_label, color=_AXIS_COLOUR, fontsize=_FONT_SIZE)
    axes.tick_params(which="both", colors=_AXIS_COLOUR, labelsize=_FONT_SIZE)
    axes.spines[["top", "right"]].set_visible(False)
    axes.spines[["left", "bottom"]].set_color(_AXIS_COLOUR)
    axes.grid(color=_AXIS_COLOUR, alpha=0.15)
    return axes


def svg_of(axes: Axes) -> str:
    """To go inline. The labels salt the SVG's ids, which must differ from plot to plot."""
    svg = io.StringIO()
    no_metadata = dict.fromkeys(["Creator", "Date", "Format", "Type"])
    figure = axes.figure
    assert isinstance(figure, Figure)
    with matplotlib.rc_context({"svg.hashsalt": axes.get_xlabel() + axes.get_ylabel()}):
        figure.savefig(svg, format="svg", transparent=True, metadata=no_metadata)
    return "<svg" + svg.getvalue().partition("<svg")[2]
