"""A report for the terminal."""

from rich import box
from rich.console import Console, JustifyMethod
from rich.table import Table
from rich.text import Text

from lengthmax.errors import printable
from lengthmax.evaluation.report import Report
from lengthmax.evaluation.tables import summary, tables

# In a file or a pipe there is no edge of the screen, so no name need be folded.
_UNLIMITED_WIDTH = 10_000


def print_report(report: Report) -> None:
    console = Console(markup=False, emoji=False, highlight=False)
    if not console.is_terminal:
        console.width = _UNLIMITED_WIDTH
    console.print(summary(report))
    for table in tables(report).values():
        grid = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
        for column, heading in enumerate(table.header):
            is_name = column < table.name_columns
            justify: JustifyMethod = "left" if is_name else "right"
            grid.add_column(_printable(heading), justify=justify, overflow="fold")
        for row in table.rows:
            grid.add_row(*map(_printable, row))
        console.print(f"\n{table.title}", style="bold")
        if table.explanation:
            console.print(table.explanation, style="dim")
        console.print(grid)
    for note in report.notes:
        console.print("\nNote:", _printable(note), style="yellow")


def _printable(text: str) -> Text:
    """File names are the user's: their control characters must not reach the terminal."""
    return Text(printable(text))
