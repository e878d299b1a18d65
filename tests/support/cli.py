"""Running the real command line in a process of its own."""

import os
import subprocess
import sys

LENGTHMAX = [sys.executable, "-m", "lengthmax"]


def run_cli(*arguments, stdin=b"", env=None, status=0):
    """Run `lengthmax ARGUMENTS`; check its exit status and that it printed no traceback."""
    result = subprocess.run(
        [*LENGTHMAX, *map(str, arguments)],
        input=stdin,
        capture_output=True,
        env={**os.environ, **(env or {})},
        timeout=240,
    )
    assert b"Traceback" not in result.stderr, result.stderr.decode()
    assert result.returncode == status, result.stderr.decode()
    return result
