"""The peer for chats: `vllm-rs render`, a program in vLLM's wheel that needs no GPU or weights."""

import json
import os
import socket
import subprocess
import sys
import tempfile
import time
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import psutil

from lengthmax import Tokenizer
from lengthmax.client import Connection
from result_cache import WORK
from servers import Server

VERSION = "0.35.0"
QUIET_AND_OFFLINE = {
    "HF_HUB_OFFLINE": "1",
    "HF_HUB_DISABLE_TELEMETRY": "1",
    "VLLM_NO_USAGE_STATS": "1",
    "DO_NOT_TRACK": "1",
    "VLLM_LOGGING_LEVEL": "ERROR",
}


def fetched() -> Path:
    """The program, from a wheel of over 200 MB that is downloaded once."""
    program = WORK / f"vllm-rs-{VERSION}"
    if not program.exists():
        WORK.mkdir(exist_ok=True)
        with tempfile.TemporaryDirectory(dir=WORK) as folder:
            pip = [sys.executable, "-m", "pip", "download", "--quiet", "--dest", folder]
            subprocess.run(
                [*pip, "--no-deps", "--only-binary=:all:", f"vllm=={VERSION}"], check=True
            )
            with zipfile.ZipFile(next(Path(folder).glob("*.whl"))) as wheel:
                extracted = Path(wheel.extract("vllm/vllm-rs", folder))
            extracted.chmod(0o755)
            extracted.replace(program)
    return program


@contextmanager
def rendering(program: Path, model: Path, *flags: str) -> Iterator[Server]:
    """It serves `model` under the name `default`, on loopback."""
    with socket.create_server(("127.0.0.1", 0)) as reserved:
        host, port = reserved.getsockname()
    command = [program, "render", model, "--host", host, "--port", str(port), *flags]
    # It insists on this, which the config of a folder without weights may lack.
    size = json.dumps({"vocab_size": Tokenizer.load(model).vocab_size})
    command += ["--served-model-name", "default", "--hf-overrides", size]
    with subprocess.Popen(command, env=os.environ | QUIET_AND_OFFLINE, stdout=sys.stderr) as child:
        try:
            while not _is_listening(host, port):
                if child.poll() is not None:
                    sys.exit("vllm-rs did not start.")
                time.sleep(0.1)
            address = f"{host}:{port}"
            yield Server(Connection(address), psutil.Process(child.pid), address)
        finally:
            child.terminate()


def _is_listening(host: str, port: int) -> bool:
    with socket.socket() as probe:
        return probe.connect_ex((host, port)) == 0
