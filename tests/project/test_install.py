"""`pip install` in each way that we offer, into a new environment with no extras."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

from lengthmax import Tokenizer
from lengthmax.v1.tokenizer_pb2 import EncodeRequest
from support import server

ROOT = Path(__file__).parents[2]

pytestmark = pytest.mark.timeout(900)


@pytest.fixture(scope="module")
def python(tmp_path_factory):
    folder = tmp_path_factory.mktemp("environment")
    subprocess.run([sys.executable, "-m", "venv", folder], check=True)
    return folder / "bin" / "python"


def built(command, folder):
    subprocess.run(
        [sys.executable, "-m", "maturin", *command, "--out", folder], cwd=ROOT, check=True
    )
    (package,) = folder.iterdir()
    return package


def git_url(_folder):
    if not (ROOT / ".git").exists():
        pytest.skip("not a git checkout")
    return f"git+{ROOT.as_uri()}"


@pytest.mark.parametrize(
    "source",
    [
        lambda folder: built(["build", "--release"], folder),
        lambda folder: built(["sdist"], folder),
        git_url,
    ],
    ids=["wheel", "sdist", "git"],
)
def test_an_installed_server_encodes(python, source, tmp_path, monkeypatch):
    package = source(tmp_path)
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("PYTHONPATH", raising=False)
    # What is in the package is at stake here, not its speed: the sources build unoptimised.
    build = {
        **os.environ,
        "MATURIN_PEP517_ARGS": "--profile dev",
        "CARGO_PROFILE_DEV_DEBUG": "false",
        "CARGO_TARGET_DIR": str(ROOT / "engine" / "target" / "installs"),
    }
    subprocess.run([python, "-m", "pip", "uninstall", "-qy", "lengthmax"], check=True)
    subprocess.run([python, "-m", "pip", "install", "-q", package], env=build, check=True)

    monkeypatch.setattr(server, "LENGTHMAX", [python.with_name("lengthmax")])
    with server.running_server() as running:
        reply = running.stub.Encode(EncodeRequest(text="one of the best"))
        assert running.http("/")[0] == 200
    assert list(reply.ids) == Tokenizer.default().encode("one of the best")
