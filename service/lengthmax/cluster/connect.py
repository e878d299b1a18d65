"""Joining a Ray cluster as its driver, and leaving this process as it was found."""

import logging
import os
import signal
import socket
import threading
from collections.abc import Iterator, Mapping
from contextlib import AbstractContextManager, ExitStack, contextmanager
from urllib.parse import urlsplit

from lengthmax.cluster.executor import ClusterError, ClusterUnavailableError, Executor
from lengthmax.cluster.local import LocalCluster, require_ray

CONNECT_SECONDS = 5
_LOOPBACK = ("127.0.0.1", "::1")
_DRIVER_ENVIRONMENT = {
    "RAY_USAGE_STATS_ENABLED": "0",
    "RAY_ENABLE_UV_RUN_RUNTIME_ENV": "0",  # or `uv run` uploads the working directory
    "RAY_DISABLE_FAILURE_SIGNAL_HANDLER": "1",  # it prints a native stack trace on SIGTERM
}
_DRIVER_TIMEOUTS = {
    # Ray ends a process that has lost the head for this long. `ClusterHealth` raises instead.
    "RAY_gcs_rpc_server_reconnect_timeout_s": str(365 * 24 * 3600),
    # Two tries at a head that does not answer, where Ray's own twenty take over ten minutes.
    "RAY_gcs_server_port_wait_time_s": "2",
    "RAY_py_gcs_connect_timeout_s": "10",
}


@contextmanager
def connect(address: str, local_cores: int) -> Iterator[Executor]:
    """`address` is `local`, `auto` (the cluster this machine is a node of) or `HOST:PORT`."""
    require_ray()
    is_loopback = address != "auto" and (address == "local" or _peer_ip(address) in _LOOPBACK)
    with ExitStack() as stack:
        stack.enter_context(_environment(_DRIVER_ENVIRONMENT))
        import ray

        from lengthmax.cluster.ray_executor import RayExecutor

        if not ray.is_initialized():
            if address == "local":
                cluster = stack.enter_context(LocalCluster())
                cluster.add_node(local_cores)
                stack.enter_context(credentials_of(cluster))
                address = cluster.address
            stack.enter_context(_ray_settings(_DRIVER_TIMEOUTS))
            stack.enter_context(_driver(address, is_loopback))
        elif address != "auto":
            raise ClusterError("this process is connected to Ray already; pass ray='auto'")
        yield RayExecutor()


def credentials_of(cluster: LocalCluster) -> AbstractContextManager[None]:
    """Lets this process connect to `cluster`."""
    return _ray_settings(cluster.environment)


@contextmanager
def _ray_settings(values: Mapping[str, str]) -> Iterator[None]:
    try:
        with _environment(values):
            _reload_ray_settings()
            yield
    finally:
        _reload_ray_settings()


@contextmanager
def _driver(address: str, is_loopback: bool) -> Iterator[None]:
    import ray
    from ray._private import ray_constants

    on_terminate = signal.getsignal(signal.SIGTERM)
    # Ray swaps a loopback address for the one it finds by opening a socket towards the internet.
    swaps, ray_constants.ENABLE_RAY_CLUSTER = (
        ray_constants.ENABLE_RAY_CLUSTER,
        ray_constants.ENABLE_RAY_CLUSTER and not is_loopback,
    )
    try:
        try:
            if address != "auto":
                _require_membership(address)
            ray.init(address, log_to_driver=False, logging_level=logging.ERROR)
        except (OSError, RuntimeError, ValueError, ray.exceptions.RayError) as error:
            raise _join_error(address, error) from error
        if threading.current_thread() is threading.main_thread() and on_terminate is not None:
            signal.signal(signal.SIGTERM, on_terminate)
        yield
    finally:
        ray.shutdown()
        ray_constants.ENABLE_RAY_CLUSTER = swaps


def _require_membership(address: str) -> None:
    """A driver works through a node on its own machine, which Ray takes a minute to miss."""
    from ray._private.authentication.authentication_token_setup import ensure_token_if_auth_enabled
    from ray._private.services import find_node_ids
    from ray._raylet import GcsClient  # type: ignore[attr-defined]

    from lengthmax.cluster.health import HEAD_TIMEOUT_SECONDS, living_nodes

    ensure_token_if_auth_enabled(create_token_if_missing=False)  # or the next line aborts
    nodes = living_nodes(GcsClient(address), HEAD_TIMEOUT_SECONDS)
    if nodes.keys().isdisjoint(find_node_ids()):  # type: ignore[no-untyped-call]
        raise ClusterUnavailableError(
            f"cannot join Ray at {address}: this machine or container is not one of its nodes; "
            f"run `ray start --address={address} --num-cpus=0` in it first"
        )


def _join_error(address: str, error: Exception) -> ClusterError:
    from ray.exceptions import AuthenticationError

    cause = error.__cause__ or error
    # Waiting does not mend a wrong token.
    kind = ClusterError if isinstance(cause, AuthenticationError) else ClusterUnavailableError
    reason = str(cause).strip().rpartition("\n")[2]
    return kind(f"cannot join Ray at {address}: {reason}")


def _peer_ip(address: str) -> str:
    """The IP address that answers. Ray itself would retry a wrong one for minutes."""
    try:
        parts = urlsplit(f"//{address}")
        host, port = parts.hostname, parts.port
    except ValueError:
        host = port = None
    if not (host and port):
        raise ClusterError(f"--ray is local, auto or HOST:PORT, not {address!r}")
    try:
        with socket.create_connection((host, port), CONNECT_SECONDS) as connection:
            return str(connection.getpeername()[0])
    except OSError as error:
        raise ClusterUnavailableError(
            f"no Ray cluster at {address}: {error.strerror or error}"
        ) from None


def _reload_ray_settings() -> None:
    """Ray reads its settings from the environment once, unless told again."""
    from ray._raylet import AuthenticationTokenLoader, Config  # type: ignore[attr-defined]

    Config.initialize("")
    AuthenticationTokenLoader.instance().reset_cache()


@contextmanager
def _environment(values: Mapping[str, str]) -> Iterator[None]:
    before = {name: os.environ.get(name) for name in values}
    os.environ.update(values)
    try:
        yield
    finally:
        for name, value in before.items():
            if value is None:
                os.environ.pop(name, None)
            else:
                os.environ[name] = value
