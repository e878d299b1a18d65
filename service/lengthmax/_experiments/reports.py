"""What an experiment tells its user: its progress, then a report for the terminal or as JSON."""

import json
import time
from collections.abc import Callable, Iterable
from dataclasses import asdict, dataclass
from datetime import timedelta
from typing import Any

from rich import box
from rich.console import Console, JustifyMethod
from rich.table import Table as Grid
from rich.text import Text

from lengthmax.errors import printable

# In a file or a pipe there is no edge of the screen, so no name need be folded.
_UNLIMITED_WIDTH = 10_000

OnProgress = Callable[[str, float, str], None]
"""Receives the stage, the share that is done, and a few facts."""


class Pace:
    def __init__(self) -> None:
        self._first_seen: tuple[float, float] | None = None

    def time_left(self, share: float) -> str:
        """A clause such as ", 0:01:30 left", or "" until there has been progress.

        The pace is measured from the first call, because resumed work does not start at zero.
        """
        now = time.monotonic()
        self._first_seen = start, first_share = self._first_seen or (now, share)
        if share <= first_share:
            return ""
        seconds = (now - start) * (1 - share) / (share - first_share)
        return f", {timedelta(seconds=round(seconds))} left"


@dataclass(frozen=True)
class Table:
    title: str
    explanation: str
    header: list[str]
    rows: list[list[str]]
    #: How many columns, from the left, hold names rather than numbers.
    name_columns: int = 1


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def change(value: float, reference: float | None, otherwise: str = "-") -> str:
    """`value` against `reference`, as in "+1.5%", or `otherwise` if there is no change to show."""
    return f"{value / reference - 1:+.1%}" if reference and value != reference else otherwise


def as_json(report: Any, format_version: int) -> str:
    """`report` is a dataclass, whose field names are the keys."""
    content = {"format_version": format_version, **asdict(report)}
    return json.dumps(content, indent=2, allow_nan=False) + "\n"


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
