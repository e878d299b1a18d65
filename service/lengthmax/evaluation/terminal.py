"""A report for the terminal."""

from collections.abc import Iterable

from rich import box
from rich.console import Console, JustifyMethod
from rich.table import Table as Grid
from rich.text import Text

from lengthmax.errors import printable
from lengthmax.evaluation.report import Report
from lengthmax.evaluation.tables import Table, summary, tables

# In a file or a pipe there is no edge of the screen, so no name need be folded.
_UNLIMITED_WIDTH = 10_000


def print_report(report: Report) -> None:
    print_tables([summary(report)], tables(report).values(), report.notes)


def print_tables(opening: Iterable[str], body: Iterable[Table], notes: Iterable[str]) -> None:
    console = Console(markup=False, emoji=False, highlight=False)
    if not console.is_terminal:
        console.width = _UNLIMITED_WIDTH
    for line in opening:
        console.print(_printable(line))
    for table in body:
        grid = Grid(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
        for column, heading in enumerate(table.header):
            is_name = column < table.name_columns
            justify: JustifyMethod = "left" if is_name else "right"
            grid.add_column(_printable(heading), justify=justify, overflow="fold")
        for row in table.rows:
            grid.add_row(*map(_printable, row))
        console.print(f"\n{table.title}", style="bold")
        if table.explanation:
            console.print(_printable(table.explanation), style="dim")
        console.print(grid)
    for note in notes:
        console.print("\nNote:", _printable(note), style="yellow")


def _printable(text: str) -> Text:
    """File names are the user's: their control characters must not reach the terminal."""
    return Text(printable(text))
