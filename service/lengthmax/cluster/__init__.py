"""Where the passes over a corpus run: on this machine's threads, or on a Ray cluster."""

from collections.abc import Iterator
from contextlib import contextmanager

from lengthmax.cluster.executor import (
    ClusterError,
    ClusterUnavailableError,
    Executor,
    Poll,
    ThreadExecutor,
)
from lengthmax.inputs import thread_count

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
    """Threads, or with `ray` the cluster at that address; `local` starts one for this run."""
    if not ray:
        yield ThreadExecutor(threads)
        return
    from lengthmax.cluster.connect import connect

    with connect(ray, thread_count(threads)) as executor:
        yield executor
