"""Stop or kill a real process at an exact step: just before it opens or renames a given file."""

import itertools
import json
import os
from pathlib import Path

from support.server import wait_until


class Tripwire:
    """Acts in the processes that are started with `env`, and in their children."""

    def __init__(self, folder):
        self._wire = Path(folder, "tripwire.json")
        self._tripped = Path(folder, "tripped")
        self._serials = itertools.count()
        search_path = [str(Path(__file__).parent), os.environ.get("PYTHONPATH")]
        self.env = {
            "PYTHONPATH": os.pathsep.join(filter(None, search_path)),
            "TRIPWIRE": str(self._wire),
        }

    def set(self, event, path, action, *, skip=0, once=True):
        """`event` is open or os.rename, `path` a glob; `action` is kill, kill-parent or hold."""
        self._tripped.unlink(missing_ok=True)
        wire = {"event": event, "path": path, "action": action, "skip": skip, "once": once}
        draft = self._wire.with_suffix(".draft")
        draft.write_text(json.dumps({**wire, "serial": next(self._serials)}))
        draft.replace(self._wire)

    def hold_trainers(self):
        self.set("open", "*/spec.json", "hold")

    def wait(self):
        """The id of the process that tripped."""
        return int(wait_until(lambda: self._tripped.exists() and self._tripped.read_text()))

    def clear(self):
        """This, or setting another wire, lets a held process go on."""
        self._wire.unlink(missing_ok=True)
