"""Installing into a new environment: in each way that we offer, and at the floors."""

import json
import os
import subprocess
import sys
from pathlib import Path

import pytest
from packaging.utils import canonicalize_name
from packaging.version import Version

from lengthmax import Tokenizer
from lengthmax.v1.tokenizer_pb2 import EncodeRequest
from support import server
from support.pythons import UV, installed_pythons
from support.requirements import LIGHT_EXTRAS, PROJECT, PYPROJECT, requirements
from support.shards import write_jsonl

ROOT = Path(__file__).parents[2]
OLDEST_PYTHON = Version(PROJECT["requires-python"].removeprefix(">=")).release
NEWEST_PYTHON = (3, 14)  # that Ray has wheels for

pytestmark = [pytest.mark.system, pytest.mark.timeout(900)]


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


@pytest.fixture(scope="module")
def wheel(tmp_path_factory):
    return built(["build", "--release"], tmp_path_factory.mktemp("wheel"))


@pytest.fixture
def sdist(tmp_path):
    return built(["sdist"], tmp_path)


@pytest.fixture
def git():
    if not (ROOT / ".git").exists():
        pytest.skip("not a git checkout")
    return f"git+{ROOT.as_uri()}"


@pytest.mark.parametrize("source", ["wheel", "sdist", "git"])
def test_an_installed_server_encodes(python, source, request, tmp_path, monkeypatch):
    package = request.getfixturevalue(source)
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("PYTHONPATH", raising=False)
    # What is in the package is at stake here, not its speed: the sources build unoptimised,
    # with the dependencies that `cargo test` has already built in that way.
    build = {
        **os.environ,
        "MATURIN_PEP517_ARGS": "--profile dev",
        "CARGO_TARGET_DIR": str(ROOT / "engine" / "target"),
    }
    subprocess.run([python, "-m", "pip", "uninstall", "-qy", "lengthmax"], check=True)
    subprocess.run([python, "-m", "pip", "install", "-q", package], env=build, check=True)

    monkeypatch.setattr(server, "LENGTHMAX", [python.with_name("lengthmax")])
    with server.running_server() as running:
        reply = running.stub.Encode(EncodeRequest(text="one of the best"))
        assert running.http("/")[0] == 200
    assert list(reply.ids) == Tokenizer.default().encode("one of the best")


def interpreter(age):
    pythons = {
        release: path for release, path in installed_pythons().items() if release <= NEWEST_PYTHON
    }
    release = OLDEST_PYTHON if age == "oldest" else max(pythons)
    if release not in pythons:
        pytest.skip(f"no Python {'.'.join(map(str, release))} in uv, in pyenv or on PATH")
    if age == "newest" and release <= OLDEST_PYTHON:
        pytest.skip("no newer Python than the oldest in uv, in pyenv or on PATH")
    return pythons[release]


def assert_at_the_floors(python):
    listing = subprocess.check_output([*UV, "pip", "list", "--python", python, "--format=json"])
    installed = {canonicalize_name(p["name"]): Version(p["version"]) for p in json.loads(listing)}
    for requirement in requirements():
        (floor,) = (bound.version for bound in requirement.specifier if bound.operator == ">=")
        assert installed[canonicalize_name(requirement.name)] == Version(floor), requirement


@pytest.mark.parametrize("age", ["oldest", "newest"])
def test_the_main_job_runs_on_the_lowest_versions(age, wheel, speeches, tmp_path, monkeypatch):
    """On a new Python, those are the lowest that have wheels for it."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("PYTHONPATH", raising=False)
    subprocess.run([*UV, "venv", "--python", interpreter(age), "environment"], check=True)
    python = tmp_path / "environment/bin/python"
    install = [*UV, "pip", "install", "--python", python, "--only-binary=:all:"]
    lowest = ["--resolution=lowest-direct", "--requirements", PYPROJECT]
    subprocess.run([*install, *lowest, *(f"--extra={name}" for name in LIGHT_EXTRAS)], check=True)
    subprocess.run([*install, wheel], check=True)
    if age == "oldest":
        assert_at_the_floors(python)

    write_jsonl(tmp_path / "speeches.jsonl", speeches[:4])
    monkeypatch.setattr(server, "LENGTHMAX", [python.with_name("lengthmax")])
    with server.running_server() as running:
        job = [Path(__file__).with_name("main_job.py"), running.address, str(running.http_port)]
        subprocess.run([python, *job], check=True)
        assert running.stop() == 0
