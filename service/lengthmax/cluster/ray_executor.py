"""The executor on Ray, which schedules the tasks and reruns those that a lost node took with it."""

import logging
import pickle
import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import lru_cache, reduce
from itertools import islice
from typing import Any

import ray
from ray.exceptions import RayError, RayTaskError

from lengthmax.cluster.executor import (
    POLL_SECONDS,
    ClusterUnavailableError,
    Item,
    Poll,
    Result,
    Shared,
)
from lengthmax.cluster.health import ClusterHealth

MERGE_WIDTH = 4
MOST_ITEMS_PER_TASK = 256
"""Bounds the work that is done again when a node is lost."""
RETRIES = 10

logger = logging.getLogger(__name__)


@dataclass
class PassReport:
    """What one `map` or `reduce` cost. Logged at debug level, as the record's `report`."""

    function: str
    items: int = 0
    tasks: int = 0
    merges: int = 0
    seconds: float = 0.0
    worker_seconds: float = 0.0
    """In `function`, and in merging its results within a task."""
    setup_seconds: float = 0.0
    """In unpickling the shared value, which each worker does once."""
    merge_seconds: float = 0.0
    """In the tasks of the merge tree."""
    shared_bytes: int = 0
    result_bytes: int = 0
    """Returned by all tasks, to another task or to the driver."""
    driver_bytes: int = 0


@dataclass(frozen=True)
class _TaskStats:
    """A task's small second result, so that the driver need not fetch the first to follow it."""

    items: int
    setup_seconds: float
    seconds: float
    size: int


@dataclass(frozen=True)
class _Task:
    result: Any
    stats: Any


class RayExecutor:
    remote = True

    def __init__(self) -> None:
        driver = ray.get_runtime_context()
        self._health = ClusterHealth(driver.worker.gcs_client, driver.get_node_id())
        self._health.check()

    @property
    def workers(self) -> int:
        return max(1, self._health.cpus())

    def map(
        self,
        function: Callable[[Shared, Item], Result],
        shared: Shared,
        items: Iterable[Item],
        poll: Poll | None = None,
    ) -> Iterator[Result]:
        window = 4 * self.workers
        with _pass(function, shared, None, poll, self._health) as run:
            started = (run.start([item]) for item in items)
            waiting: deque[_Task] = deque()
            while True:
                waiting.extend(islice(started, window - len(run.running)))
                if not waiting:
                    return
                run.wait()
                while waiting and waiting[0].stats not in run.running:
                    yield run.fetch(waiting.popleft())

    def reduce(
        self,
        function: Callable[[Shared, Item], Result],
        shared: Shared,
        items: Iterable[Item],
        merge: Callable[[Result, Result], Result],
        poll: Poll | None = None,
    ) -> Result:
        workers = self.workers
        with _pass(function, shared, merge, poll, self._health) as run:
            started = (run.start(chunk) for chunk in _chunks(list(items), workers))
            levels: dict[_Task, int] = {}
            ready: list[_Task] = []
            while True:
                room = max(0, 2 * workers - len(run.running))
                levels.update((task, 0) for task in islice(started, room))
                if not run.running:
                    break
                ready = sorted([*ready, *run.wait()], key=levels.__getitem__)
                while len(ready) >= MERGE_WIDTH:
                    group, ready = ready[:MERGE_WIDTH], ready[MERGE_WIDTH:]
                    levels[run.start_merge(group)] = 1 + max(map(levels.pop, group))
            results: list[Result] = [run.fetch(task) for task in ready]
            return reduce(merge, results)


class _Pass:
    """The tasks of one `map` or `reduce`, as the driver sees them."""

    def __init__(
        self, function: Any, shared: Any, merge: Any, poll: Poll | None, health: ClusterHealth
    ) -> None:
        work = pickle.dumps((function, shared, merge), pickle.HIGHEST_PROTOCOL)
        try:
            self._work = ray.put(work)
        except (OSError, RayError) as error:
            raise _failure(error) from error
        self._health = health
        self._merge = merge
        self._poll = poll
        self.running: dict[Any, _Task] = {}
        self.report = PassReport(function.__name__, shared_bytes=len(work))

    def start(self, items: Sequence[Any]) -> _Task:
        self.report.tasks += 1
        return self._track(*_run_task.remote(self._work, items))

    def start_merge(self, tasks: Sequence[_Task]) -> _Task:
        self.report.merges += 1
        return self._track(*_merge_task.remote(self._merge, *(task.result for task in tasks)))

    def wait(self) -> list[_Task]:
        """The tasks that have finished, after a short wait for one."""
        pending = list(self.running)
        ray.wait(pending, timeout=POLL_SECONDS)
        finished, _ = ray.wait(pending, num_returns=len(pending), timeout=0)
        for stats in ray.get(finished):
            self.report.items += stats.items
            self.report.result_bytes += stats.size
            self.report.setup_seconds += stats.setup_seconds
            if stats.items:
                self.report.worker_seconds += stats.seconds
            else:
                self.report.merge_seconds += stats.seconds
        self._poll_and_check_health()
        return [self.running.pop(stats) for stats in finished]

    def fetch(self, task: _Task) -> Any:
        while not ray.wait([task.result], timeout=POLL_SECONDS)[0]:
            self._poll_and_check_health()  # its node is gone, and Ray is computing it again
        result: bytes = ray.get(task.result)
        self.report.driver_bytes += len(result)
        return pickle.loads(result)

    def _track(self, result: Any, stats: Any) -> _Task:
        self.running[stats] = _Task(result, stats)
        return self.running[stats]

    def _poll_and_check_health(self) -> None:
        self._health.check()
        if self._poll:
            self._poll(self.report.items)


@contextmanager
def _pass(
    function: Any, shared: Any, merge: Any, poll: Poll | None, health: ClusterHealth
) -> Iterator[_Pass]:
    began = time.perf_counter()
    run = _Pass(function, shared, merge, poll, health)
    try:
        yield run
    except RayTaskError as error:
        if isinstance(error.cause, RayError):
            raise _failure(error.cause) from error
        raise error.cause from None
    except RayError as error:
        raise _failure(error) from error
    finally:
        if ray.is_initialized() and (pending := list(run.running)):
            # Not the task that has just failed: Ray may abort the process if a task is cancelled
            # while it is still recording its end.
            for stats in ray.wait(pending, num_returns=len(pending), timeout=0)[1]:
                ray.cancel(stats)
    run.report.seconds = time.perf_counter() - began
    logger.debug("%s", run.report, extra={"report": run.report})


def _failure(error: Exception) -> ClusterUnavailableError:
    return ClusterUnavailableError(
        f"Ray could not finish a task: {str(error).strip().splitlines()[0]}"
    )


def _chunks(items: list[Item], workers: int) -> Iterator[list[Item]]:
    """Long at first, so that few results travel, and short at the end, so that no worker idles."""
    start = 0
    while start < len(items):
        length = min(-(-(len(items) - start) // (2 * workers)), MOST_ITEMS_PER_TASK)
        yield items[start : start + length]
        start += length


# A worker unpickles the shared value once a pass, so what is built on it is built once too.
_load = lru_cache(maxsize=1)(pickle.loads)


def _run(work: bytes, items: Sequence[Any]) -> tuple[bytes, _TaskStats]:
    began = time.perf_counter()
    function, shared, merge = _load(work)
    loaded = time.perf_counter()
    result = reduce(merge, (function(shared, item) for item in items))
    return _with_stats(result, len(items), loaded - began, loaded)


def _merge(merge: Any, *results: bytes) -> tuple[bytes, _TaskStats]:
    began = time.perf_counter()
    return _with_stats(reduce(merge, map(pickle.loads, results)), 0, 0.0, began)


def _with_stats(result: Any, items: int, setup: float, began: float) -> tuple[bytes, _TaskStats]:
    data = pickle.dumps(result, pickle.HIGHEST_PROTOCOL)
    return data, _TaskStats(items, setup, time.perf_counter() - began, len(data))


_as_task: Any = ray.remote(num_cpus=1, num_returns=2, max_retries=RETRIES)
_run_task = _as_task(_run)
_merge_task = _as_task(_merge)
