"""Claiming the ports before any worker starts, so that no two servers ever share one."""

import errno
import ipaddress
import socket
from contextlib import suppress

from lengthmax.errors import InputError

_BACKLOG = 1024


def reserve(host: str, port: int) -> socket.socket:
    """Hold the gRPC port, without listening, for workers that each bind it with SO_REUSEPORT.

    That option would let them join another server unnoticed. This socket sets it only after
    binding, so the bind fails if anyone else is there.
    """
    with suppress(InputError):
        # Also keeps out a server that starts at the same moment, before our workers listen.
        return _shared(_bind(host, port, "--port", reuse_address=False))
    # Closed connections of an earlier server linger on the port for a minute.
    return _shared(_bind(host, port, "--port", reuse_address=True))


def listen(host: str, port: int) -> socket.socket:
    """The HTTP port: one socket from which all workers accept."""
    listener = _bind(host, port, "--http-port", reuse_address=True)
    listener.listen(_BACKLOG)
    listener.setblocking(False)
    return listener


def address_of(bound: socket.socket) -> str:
    host, port = bound.getsockname()[:2]
    return f"[{host}]:{port}" if ":" in host else f"{host}:{port}"


def is_loopback(bound: socket.socket) -> bool:
    return ipaddress.ip_address(bound.getsockname()[0]).is_loopback


def _shared(bound: socket.socket) -> socket.socket:
    bound.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEPORT, 1)
    return bound


def _bind(host: str, port: int, flag: str, *, reuse_address: bool) -> socket.socket:
    try:
        found = socket.getaddrinfo(host.strip("[]"), port, type=socket.SOCK_STREAM)
    except (OSError, UnicodeError) as error:
        raise InputError(f"--host {host!r} is not an address or a known name") from error
    family, kind, _, _, address = min(found, key=lambda entry: entry[0] != socket.AF_INET)
    bound = socket.socket(family, kind)
    bound.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, reuse_address)
    try:
        bound.bind(address)
    except OSError as error:
        bound.close()
        if error.errno == errno.EADDRINUSE:
            raise InputError(f"port {port} is already in use: choose another {flag}") from error
        raise InputError(f"cannot listen on {host} port {port}: {error.strerror}") from error
    return bound
