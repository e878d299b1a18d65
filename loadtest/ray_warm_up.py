"""Getting Ray's workers ready to be timed. They import this module, so it is one of its own."""

import os
import time

from lengthmax import sharding, training
from lengthmax.cluster import Executor

EMPTY_TASKS = 500


def worker_pid(_modules: object, _item: object) -> int:
    return os.getpid()


def warm_up(executor: Executor) -> float:
    """Have every worker import lengthmax. Returns the seconds that an empty task takes."""
    code, workers = (training.train, sharding.tokenize_corpus), set()
    while len(workers) < executor.workers:
        workers.update(executor.map(worker_pid, code, range(EMPTY_TASKS)))
    began = time.perf_counter()
    list(executor.map(worker_pid, None, range(EMPTY_TASKS)))
    return (time.perf_counter() - began) / EMPTY_TASKS
