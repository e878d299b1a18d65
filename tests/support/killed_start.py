"""Starts on copies of a state folder, killing the first at its first change to a file, and so on.

Run as `python killed_start.py STATE COPIES`. It forks, to save starting a Python for each.
"""

import itertools
import os
import shutil
import signal
import sys
from pathlib import Path

from lengthmax.server.store import Registry, StateFolder


def die_before_change(number):
    changes = itertools.count()

    def hook(event, arguments):
        writes = event == "open" and arguments[2] & (os.O_WRONLY | os.O_RDWR)
        is_change = writes or event in ("os.rename", "os.remove", "os.rmdir", "os.mkdir")
        if is_change and next(changes) == number:
            os.kill(os.getpid(), signal.SIGKILL)

    sys.addaudithook(hook)


if __name__ == "__main__":
    for number in itertools.count():
        copy = shutil.copytree(sys.argv[1], Path(sys.argv[2], str(number)))
        if not (child := os.fork()):
            die_before_change(number)
            Registry(StateFolder(copy)).seed()
            os._exit(0)
        if (status := os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])) != -signal.SIGKILL:
            sys.exit(status)
