"""The other end of `Tripwire`, which Python loads at start-up from PYTHONPATH."""

import json
import os
import signal
import sys
import time
from fnmatch import fnmatch
from pathlib import Path

WIRE = Path(os.environ["TRIPWIRE"])
TRIPPED = WIRE.with_name("tripped")
passes = {}


def current_setting():
    try:
        return WIRE.read_text()
    except FileNotFoundError:
        return None


def trip(event, arguments):
    if event not in ("open", "os.rename"):
        return
    path = str(arguments[event == "os.rename"])
    if not path.endswith(".json") or path == str(WIRE):
        return
    if not (setting := current_setting()):
        return
    wire = json.loads(setting)
    if event != wire["event"] or not fnmatch(path, wire["path"]):
        return
    passes[setting] = passes.get(setting, 0) + 1
    if passes[setting] <= wire["skip"]:
        return
    TRIPPED.write_text(str(os.getpid()))
    if wire["action"] == "hold":
        while current_setting() == setting:
            time.sleep(0.05)
        return
    if wire["once"]:
        WIRE.unlink()
    if wire["action"] == "kill-parent":
        os.kill(os.getppid(), signal.SIGKILL)
    os.kill(os.getpid(), signal.SIGKILL)


sys.addaudithook(trip)
