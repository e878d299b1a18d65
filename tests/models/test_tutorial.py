"""The commands of docs/tutorial.md, as they stand there."""

import os
import shlex
import subprocess
import sys

from support.docs import ROOT, code_blocks
from support.server import running_server

PROMPT = "The Government of the Uni"


def shell(script):
    python = shlex.quote(sys.executable)
    prelude = f'python() {{ {python} "$@"; }}; lengthmax() {{ python -m lengthmax "$@"; }}\n'
    environment = {**os.environ, "HF_HUB_OFFLINE": "1"}
    return subprocess.check_output(["bash", "-ec", prelude + script], env=environment, text=True)


def test_the_tutorial_ends_with_a_model_that_writes(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "examples").symlink_to(ROOT / "examples")
    *preparing, serving, generating = code_blocks("docs/tutorial.md", "sh")
    shell("".join(preparing))

    flags = shlex.split(serving)[2:-1]
    with running_server(*flags, "--port", 0, "--http-port", 0) as server:
        written = shell(generating.replace("127.0.0.1:50051", server.address))
        assert server.metric("lengthmax_requests_total", method="DecodeStream") == 1
    assert written.startswith(f"{PROMPT}ted States")
    assert "." not in written
