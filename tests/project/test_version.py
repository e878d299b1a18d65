import re

import pytest

import lengthmax
from support.cli import invoke
from support.docs import ROOT


@pytest.mark.parametrize(
    ("file", "pattern"),
    [
        ("pyproject.toml", r'version = "(.*)"'),
        ("engine/Cargo.toml", r'version = "(.*)"'),
        ("deploy/kustomization.yaml", r" +newTag: (.*)"),
        ("deploy/base/kustomization.yaml", r" +newTag: (.*)"),
        ("CHANGELOG.md", r"## (\d\S*)"),
    ],
)
def test_every_file_names_this_version(file, pattern):
    first = re.search(f"^{pattern}", (ROOT / file).read_text(), re.M)
    assert first[1] == lengthmax.__version__


def test_the_command_prints_it():
    assert invoke("--version").output == f"lengthmax, version {lengthmax.__version__}\n"
