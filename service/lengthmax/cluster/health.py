"""Noticing that a Ray cluster is gone. Left to itself, Ray waits for ever or ends the process."""

import socket
import time
from typing import Any

from ray.core.generated.gcs_pb2 import GcsNodeInfo  # type: ignore[attr-defined]
from ray.exceptions import RayError

from lengthmax.cluster.executor import ClusterUnavailableError

CHECK_SECONDS = 1.0
ANSWER_SECONDS = 2.0
HEAD_TIMEOUT_SECONDS = 45.0
"""Long enough for a fault-tolerant head to restart."""
WORKER_TIMEOUT_SECONDS = 300.0
"""Long enough for an autoscaler to bring up a node."""
_OWN_NODE_DIED = "the Ray node on this machine has died"


def living_nodes(head: Any, seconds: float) -> dict[str, Any]:
    """Each node's record by its id. `ray.nodes()` says the same, but takes no timeout."""
    nodes = head.get_all_node_info(timeout=seconds, state_filter=GcsNodeInfo.ALIVE)
    return {id.hex(): node for id, node in nodes.items()}


class ClusterHealth:
    """A driver's view of its cluster. Methods raise `ClusterUnavailableError` once that is lost."""

    def __init__(self, head: Any, own_id: str) -> None:
        self._head = head
        self._own_id = own_id
        self._own_node: Any = None
        self._next_check = 0.0
        self._silent_since: float | None = None
        self._empty_since: float | None = None

    def cpus(self) -> int:
        """How many the cluster has. Waits for the head to answer."""
        while (cpus := self._ask()) is None:
            time.sleep(CHECK_SECONDS)
        return cpus

    def check(self) -> None:
        """Cheap enough to call in every turn of a loop."""
        if time.monotonic() >= self._next_check:
            self._ask()
            self._next_check = time.monotonic() + CHECK_SECONDS

    def _ask(self) -> int | None:
        # Ray may kill this process once the head learns that our node is dead. Check the node
        # ourselves, so as to raise a proper error first.
        if self._own_node and _refuses_calls(self._own_node):
            raise ClusterUnavailableError(_OWN_NODE_DIED)
        now = time.monotonic()
        try:
            nodes = living_nodes(self._head, ANSWER_SECONDS)
        except RayError as error:
            self._silent_since = self._silent_since or now
            if now - self._silent_since >= HEAD_TIMEOUT_SECONDS:
                raise ClusterUnavailableError(
                    f"Ray's head has not answered for {HEAD_TIMEOUT_SECONDS:g} seconds"
                ) from error
            return None
        self._silent_since = None
        self._own_node = nodes.get(self._own_id)
        if not self._own_node:
            raise ClusterUnavailableError(_OWN_NODE_DIED)
        cpus = int(sum(node.resources_total.get("CPU", 0) for node in nodes.values()))
        self._empty_since = None if cpus else self._empty_since or now
        if self._empty_since and now - self._empty_since >= WORKER_TIMEOUT_SECONDS:
            raise ClusterUnavailableError(
                f"Ray has had no node with a CPU for {WORKER_TIMEOUT_SECONDS:g} seconds"
            )
        return cpus


def _refuses_calls(node: Any) -> bool:
    try:
        address = (node.node_manager_address, node.node_manager_port)
        socket.create_connection(address, ANSWER_SECONDS).close()
    except OSError as error:  # A node that is only slow is for the head to judge.
        return isinstance(error, ConnectionRefusedError)
    return False
