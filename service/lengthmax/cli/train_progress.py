"""Shows a training run on stderr: one live line on a terminal, a line now and then elsewhere."""

import time
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from datetime import timedelta

import rich.progress
from rich.console import Console

from lengthmax.errors import printable
from lengthmax.training import Progress

LOG_SECONDS = 10


class Display:
    def __init__(self, bar: rich.progress.Progress) -> None:
        self._bar = bar
        self._task = bar.add_task("start", total=1, facts="")
        self._logged_stage = ""
        self._next_log = 0.0

    def show(self, progress: Progress) -> None:
        self.update(progress.stage, progress.fraction, _facts(progress))

    def update(self, stage: str, fraction: float, facts: str) -> None:
        if self._bar.console.is_interactive:
            self._bar.update(self._task, description=stage, completed=fraction, facts=facts)
        elif stage != self._logged_stage or time.monotonic() >= self._next_log:
            self._logged_stage, self._next_log = stage, time.monotonic() + LOG_SECONDS
            self.notice(f"{stage}: {fraction:.0%}, {facts}")

    def notice(self, text: str, style: str | None = None) -> None:
        self._bar.console.print(
            printable(text), style=style, markup=False, highlight=False, soft_wrap=True
        )

    def warn(self, text: str) -> None:
        self.notice(f"Warning: {text}", style="yellow")


@contextmanager
def progress_display() -> Iterator[Display]:
    console = Console(stderr=True, emoji=False)
    bar = rich.progress.Progress(
        "{task.description:6}",
        rich.progress.BarColumn(bar_width=20),
        rich.progress.TaskProgressColumn(),
        "{task.fields[facts]}",
        console=console,
    )
    with bar if console.is_interactive else nullcontext():
        yield Display(bar)


def _facts(progress: Progress) -> str:
    facts = [f"{progress.vocab_size:,} tokens"]
    if progress.tokens_per_char is not None:
        facts.append(f"{progress.tokens_per_char:.4f} tokens/char")
    if progress.seconds_left:
        facts.append(f"{timedelta(seconds=round(progress.seconds_left))} left")
    return ", ".join(facts)
