"""Where the passes over a corpus run: on this machine's threads, or on a Ray cluster."""

from collections.abc import Iterator
from contextlib import contextmanager

from lengthmax._common.inputs import thread_count
from lengthmax.cluster.executor import (
    ClusterError,
    ClusterUnavailableError,
    Executor,
    Poll,
    ThreadExecutor,
)

__all__ = [
    "ClusterError",
    "ClusterUnavailableError",
    "Executor",
    "Poll",
    "ThreadExecutor",
    "open_executor",
]


@contextmanager
def open_executor(ray: str | None = None, threads: int | None = None) -> Iterator[Executor]:
    """An `Executor` for the length of a `with` block: this machine's threads, or a Ray cluster.

    Args:
        ray: The `HOST:PORT` of a cluster, `auto` to find one, or `local` to start one for this run.
        threads: The number of threads, or of a `local` cluster's cores. By default, every core.

    Raises:
        ClusterError: Ray cannot be used; `ClusterUnavailableError` if a later try may succeed.

    >>> with open_executor(threads=2) as executor:
    ...     list(executor.map(pow, 2, [1, 2, 3]))
    [2, 4, 8]
    """
    if not ray:
        yield ThreadExecutor(threads)
        return
    from lengthmax.cluster.connect import connect

    with connect(ray, thread_count(threads)) as executor:
        yield executor
