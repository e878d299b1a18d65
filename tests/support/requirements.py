"""What pyproject.toml asks for."""

import sys
from pathlib import Path

from packaging.requirements import Requirement

if sys.version_info >= (3, 11):
    import tomllib
else:
    import tomli as tomllib

PYPROJECT = Path(__file__).parents[2] / "pyproject.toml"
PROJECT = tomllib.loads(PYPROJECT.read_text())["project"]
LIGHT_EXTRAS = [name for name in PROJECT["optional-dependencies"] if name != "torch"]


def requirements():
    """Those of the base install and of the light extras."""
    extras = PROJECT["optional-dependencies"]
    groups = [PROJECT["dependencies"], *(extras[name] for name in LIGHT_EXTRAS)]
    return [Requirement(line) for group in groups for line in group]
