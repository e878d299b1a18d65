"""The Python interpreters of this machine."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

from packaging.version import Version

UV = [sys.executable, "-m", "uv", "--no-python-downloads"]


def installed_pythons():
    """The path of each final release of CPython, by (major, minor): uv's, pyenv's and PATH's."""
    search_path = os.pathsep.join([*_pyenv_folders(), os.environ["PATH"]])
    listing = subprocess.check_output(
        [*UV, "python", "list", "--only-installed", "--output-format=json"],
        env={**os.environ, "PATH": search_path},
        stderr=subprocess.DEVNULL,
    )
    return {
        Version(python["version"]).release[:2]: python["path"]
        for python in reversed(json.loads(listing))
        if (python["implementation"], python["variant"]) == ("cpython", "default")
        and not Version(python["version"]).is_prerelease
    }


def _pyenv_folders():
    """Its shims on PATH run only the versions that are selected."""
    if shutil.which("pyenv"):
        root = subprocess.check_output(["pyenv", "root"], text=True).strip()
    else:
        root = os.environ.get("PYENV_ROOT", Path.home() / ".pyenv")
    return map(str, Path(root).glob("versions/*/bin"))
