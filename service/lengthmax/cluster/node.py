"""One node of a `LocalCluster`: prints the cluster's address, and runs until stdin closes.

`ray start` and `ray.init` always start an API server, which asks three clouds' metadata addresses
where it is running, even with the dashboard and usage statistics off. No public setting prevents
that, hence Ray's private `Node`.
"""

import os
import signal
import sys
import tempfile
import traceback
from contextlib import nullcontext
from typing import Any

from ray._private.accelerators import get_all_accelerator_resource_names
from ray._private.node import Node
from ray._private.parameter import RayParams

OBJECT_STORE_BYTES_PER_CORE = 256 << 20


class QuietNode(Node):
    def start_api_server(self, **_: Any) -> None:
        pass


def main(cores: int, head_address: str) -> None:
    if not hasattr(Node, "start_api_server"):
        raise RuntimeError("this release of Ray cannot be kept to loopback; start it yourself")
    signal.signal(signal.SIGTERM, lambda *_: sys.exit())
    # Only the head makes a temporary folder, which the other nodes share. It is not in $TMPDIR,
    # whose path can be too long for Ray's sockets.
    with (
        nullcontext()
        if head_address
        else tempfile.TemporaryDirectory(
            prefix="lengthmax-ray-", dir="/tmp", ignore_cleanup_errors=True
        )
    ) as folder:
        parameters = RayParams(
            node_ip_address="127.0.0.1",
            gcs_address=head_address or None,
            temp_dir=folder,
            num_cpus=cores,
            object_store_memory=max(cores, 1) * OBJECT_STORE_BYTES_PER_CORE,
            # An accelerator whose number is stated is not searched for.
            num_gpus=0,
            resources=dict.fromkeys(get_all_accelerator_resource_names() - {"GPU"}, 0),
            include_dashboard=False,
            include_log_monitor=False,  # type: ignore[arg-type]
            no_monitor=True,
            node_manager_port=0,
            min_worker_port=0,
            max_worker_port=0,
            dashboard_agent_listen_port=0,
        )
        node = QuietNode(parameters, head=not head_address, shutdown_at_exit=False)
        try:
            print(node.gcs_address, flush=True)
            sys.stdin.read()
        finally:
            signal.signal(signal.SIGTERM, signal.SIG_IGN)
            node.kill_all_processes(check_alive=False, wait=True)


if __name__ == "__main__":
    os.setpgrp()  # Ctrl-C is for the driver, which then ends the nodes
    try:
        main(int(sys.argv[1]), sys.argv[2])
    except Exception:
        traceback.print_exc()
    finally:
        sys.stderr.flush()
        os.killpg(os.getpid(), signal.SIGKILL)  # Ray's agents would outlive their node by a minute
