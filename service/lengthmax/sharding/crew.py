"""Running a task on every split, with progress, and leaving no thread at work afterwards."""

import math
import threading
from collections.abc import Callable
from concurrent.futures import CancelledError
from dataclasses import replace

from lengthmax.cluster import Executor
from lengthmax.corpus import Split
from lengthmax.sharding.folder import Receipt
from lengthmax.sharding.split import SplitContext

OnProgress = Callable[[int, int], None]
Task = Callable[[SplitContext, tuple[int, Split]], Receipt]


def run_on_splits(
    context: SplitContext,
    splits: list[Split],
    executor: Executor,
    on_progress: OnProgress | None,
    task: Task,
) -> list[Receipt]:
    sizes, read = [split.size for split in splits], [0] * len(splits)

    def report(_splits_done: int = 0) -> None:
        if on_progress:
            on_progress(sum(read), sum(sizes))

    crew = _Crew(task, read, executor.workers)
    function = task if executor.remote else crew.work_on
    if not executor.remote:
        context = replace(context, share_of_cores=crew.share_of_cores, on_read=crew.on_read)
    receipts = []
    try:
        results = executor.map(function, context, enumerate(splits), report)
        for number, receipt in enumerate(results):
            read[number] = sizes[number]
            receipts.append(receipt)
    finally:
        crew.dismiss()
    report()
    return receipts


class _Crew:
    """The threads at work on splits. None may still be writing when the folder is unlocked."""

    def __init__(self, task: Task, read: list[int], cores: int) -> None:
        self._task = task
        self._read = read
        self._cores = cores
        self._busy = 0
        self._dismissed = False
        self._change = threading.Condition()

    def work_on(self, context: SplitContext, numbered: tuple[int, Split]) -> Receipt:
        with self._change:
            self.on_read(numbered[0], 0)
            self._busy += 1
        try:
            return self._task(context, numbered)
        finally:
            with self._change:
                self._busy -= 1
                self._change.notify()

    def share_of_cores(self) -> int:
        """Several, while few splits are at work: near the end, or with one compressed file."""
        return math.ceil(self._cores / max(self._busy, 1))

    def on_read(self, split: int, size: int) -> None:
        if self._dismissed:
            raise CancelledError
        self._read[split] += size

    def dismiss(self) -> None:
        with self._change:
            self._dismissed = True
            self._change.wait_for(lambda: not self._busy)
