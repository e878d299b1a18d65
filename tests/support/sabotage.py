"""Kills a Ray node in the middle of a task, from inside that task."""

import os
import time
from contextlib import suppress

import psutil

DOOMED = "LENGTHMAX_TEST_DOOMED_NODE"
"""Set in the environment of the node that is to die."""
_calls = []


def sabotaged(plot, item):
    """The doomed node dies before returning its second result; until then the others wait."""
    function, shared, obituary = plot
    while DOOMED not in os.environ and not obituary.exists():
        time.sleep(0.05)
    result = function(shared, item)
    _calls.append(item)
    if DOOMED in os.environ and len(_calls) == 2:
        me = psutil.Process()
        node = next(p for p in me.parents() if "lengthmax.cluster.node" in p.cmdline())
        others = [node, *(p for p in node.children(recursive=True) if p != me)]
        obituary.touch()
        for process in [*others, me]:
            with suppress(psutil.NoSuchProcess):
                process.kill()
    return result
