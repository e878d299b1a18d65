"""The Ray that is installed here, and a cluster of it that talks to no other machine."""

import os
import secrets
import subprocess
import sys
import tempfile
from contextlib import ExitStack
from importlib.metadata import PackageNotFoundError, version

from typing_extensions import Self

from lengthmax.cluster.executor import ClusterUnavailableError
from lengthmax.errors import MissingExtraError

# We call private parts of Ray, and rely on knowing which of its processes reach for the internet.
# CONTRIBUTING.md says how to add a release.
SUPPORTED_RELEASES = ("2.60", "2.61")

LOOPBACK_ONLY = {
    # Despite its name, this is the switch on every system. Left on, Ray finds this machine's
    # address by opening a socket towards a public DNS server, and listens on all interfaces.
    "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0",
}
NO_REPORTING = {
    "RAY_USAGE_STATS_ENABLED": "0",
    "RAY_enable_metrics_collection": "0",
    "RAY_enable_gpu_metrics_collection": "0",
}


def require_ray() -> None:
    """Raise `MissingExtraError` unless a supported Ray is installed. Does not import it."""
    try:
        installed = version("ray")
    except PackageNotFoundError:
        raise MissingExtraError.of("--ray", "ray") from None
    if ".".join(installed.split(".")[:2]) not in SUPPORTED_RELEASES:
        raise MissingExtraError(
            f"--ray needs Ray {' or '.join(SUPPORTED_RELEASES)}, not {installed}: "
            "install lengthmax[ray]"
        )


class LocalCluster:
    """Nodes are processes of their own, which end when this one does, however it ends."""

    def __init__(self) -> None:
        require_ray()
        self.address = ""
        self.environment = {
            **LOOPBACK_ONLY,
            **NO_REPORTING,
            # Without a token, any user of this machine could run code as ours.
            "RAY_AUTH_MODE": "token",
            "RAY_AUTH_TOKEN": secrets.token_hex(32),
        }
        """What a driver needs in its environment."""
        self._nodes = ExitStack()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._nodes.close()

    def add_node(self, cores: int) -> "subprocess.Popen[str]":
        """Start a node and wait until it has joined. The first is the head."""
        log = self._nodes.enter_context(tempfile.TemporaryFile("w+"))  # noqa: SIM115
        node = subprocess.Popen(
            [sys.executable, "-m", "lengthmax.cluster.node", str(cores), self.address],
            env={**os.environ, **self.environment},
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=log,
            text=True,
        )
        self._nodes.enter_context(node)
        self._nodes.callback(node.terminate)
        assert node.stdout
        self.address = node.stdout.readline().strip()
        if not self.address:
            log.seek(0)
            reason = log.read().strip().rpartition("\n")[2]
            raise ClusterUnavailableError(f"a local Ray node did not start: {reason}")
        return node
