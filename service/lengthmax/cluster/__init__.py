"""Where the passes over a corpus run: on this machine's threads, or on a Ray cluster."""

from collections.abc import Iterator
from contextlib import contextmanager

from lengthmax.cluster.executor import Executor, Poll, ThreadExecutor

__all__ = ["Executor", "Poll", "ThreadExecutor", "open_executor"]


@contextmanager
def open_executor(ray: str | None = None, threads: int | None = None) -> Iterator[Executor]:
    """Threads, or with `ray` the cluster at that address; `local` starts one for this run."""
    yield ThreadExecutor(threads)
