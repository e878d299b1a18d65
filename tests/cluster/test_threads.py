"""The executor on threads."""

import operator
import threading
from itertools import count

import pytest

from lengthmax.cluster import ThreadExecutor


def test_results_come_in_order_whichever_finishes_first():
    second_done = threading.Event()

    def work(scale, item):
        if item == 0:
            second_done.wait()
        second_done.set()
        return scale * item

    assert list(ThreadExecutor(2).map(work, 3, range(9))) == list(range(0, 27, 3))
    assert ThreadExecutor(2).reduce(operator.mul, 2, range(100), operator.add) == 9900


def test_items_are_taken_only_as_needed():
    items = count()
    assert next(ThreadExecutor(2).map(operator.add, 0, items)) == 0
    assert next(items) < 10


def test_poll_cancels_without_waiting_for_a_running_item():
    release = threading.Event()

    def cancel(done):
        raise TimeoutError(done)

    with pytest.raises(TimeoutError, match="0"):
        list(ThreadExecutor(1).map(lambda *_: release.wait(), None, range(5), cancel))
    release.set()
