"""Running one function over many shards: the protocol, and its implementation on threads."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor, wait
from functools import reduce
from itertools import islice
from typing import Protocol, TypeVar

from lengthmax._common.inputs import thread_count
from lengthmax.errors import LengthmaxError

Shared = TypeVar("Shared")
Item = TypeVar("Item")
Result = TypeVar("Result")

Poll = Callable[[int], None]
"""Called in the caller's thread with the number of items done. It cancels by raising."""
POLL_SECONDS = 0.1


class ClusterError(LengthmaxError):
    """Work cannot be done on Ray."""


class ClusterUnavailableError(ClusterError):
    """A Ray cluster cannot be reached, or was lost in mid-run. A later try may succeed."""


class Executor(Protocol):
    """Runs one function over many items, in parallel. `open_executor` makes one.

    Since items may run in other processes, and again after a failure, functions must be importable
    and safe to run twice, and their arguments and results picklable.
    """

    @property
    def workers(self) -> int:
        """How many items run at once."""

    @property
    def remote(self) -> bool:
        """Whether items run in other processes, which see only files on shared storage."""

    def map(
        self,
        function: Callable[[Shared, Item], Result],
        shared: Shared,
        items: Iterable[Item],
        poll: Poll | None = None,
    ) -> Iterator[Result]:
        """Yield `function(shared, item)` for each item, in order, with a bounded number in flight.

        `poll` is called now and then with the number of items done, and cancels by raising.
        """

    def reduce(
        self,
        function: Callable[[Shared, Item], Result],
        shared: Shared,
        items: Iterable[Item],
        merge: Callable[[Result, Result], Result],
        poll: Poll | None = None,
    ) -> Result:
        """The results of `map` for at least one item, merged in any order and grouping.

        `merge` may change and return its first argument.
        """


class ThreadExecutor:
    """An `Executor` on threads of this process, by default one for each core.

    They do run in parallel, because the engine releases the GIL.
    """

    remote = False

    def __init__(self, threads: int | None = None) -> None:
        self.workers = thread_count(threads)

    def map(
        self,
        function: Callable[[Shared, Item], Result],
        shared: Shared,
        items: Iterable[Item],
        poll: Poll | None = None,
    ) -> Iterator[Result]:
        """Yield `function(shared, item)` for each item, in order. See `Executor.map`."""
        pool = ThreadPoolExecutor(self.workers, thread_name_prefix="lengthmax-shard")
        started = (pool.submit(function, shared, item) for item in items)
        try:
            running: deque[Future[Result]] = deque(islice(started, 2 * self.workers))
            done = 0
            while running:
                if wait([running[0]], POLL_SECONDS).done:
                    result = running.popleft().result()
                    running.extend(islice(started, 1))
                    done += 1
                    yield result
                if poll:
                    poll(done)
        finally:
            pool.shutdown(wait=False, cancel_futures=True)

    def reduce(
        self,
        function: Callable[[Shared, Item], Result],
        shared: Shared,
        items: Iterable[Item],
        merge: Callable[[Result, Result], Result],
        poll: Poll | None = None,
    ) -> Result:
        """Merge the results of `map` into one. There must be at least one item."""
        return reduce(merge, self.map(function, shared, items, poll))
