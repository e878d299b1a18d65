"""Programs that come from the operating system rather than from PyPI."""

import os
import shutil

import pytest


def system_tool(name):
    """The path of a program. Without it the test is skipped, except in CI, where it fails."""
    if path := shutil.which(name):
        return path
    stop = pytest.fail if os.environ.get("CI") else pytest.skip
    return stop(f"{name} is not installed")
