"""Running the real command line in a process of its own."""

import os
import subprocess
import sys

from click.testing import CliRunner

from lengthmax.cli import main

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


def invoke(*arguments, stdin=None, status=0):
    """`run_cli` in this process, which saves starting Python for each of many short commands."""
    result = CliRunner().invoke(main, list(map(str, arguments)), stdin, catch_exceptions=False)
    assert result.exit_code == status, result.output
    return result
