"""Where a server listens. Its ports are claimed before any worker starts, so that no two servers
ever share one.
"""

import errno
import ipaddress
import os
import resource
import socket
import tempfile
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from lengthmax.errors import InputError, LengthmaxError

# A Unix socket's path holds about a hundred bytes, of which the rest is for our own names.
_LONGEST_PARENT = 60
# Files that a worker needs besides its connections: the state folder's, and the private sockets.
_SPARE_FILES = 256


@dataclass(frozen=True)
class Sockets:
    """A worker's public addresses, and the Unix sockets on which its listener reaches Python."""

    grpc: str
    http: str
    is_loopback: bool
    python_grpc: Path
    python_http: Path

    @classmethod
    def of(cls, grpc: socket.socket, http: socket.socket, folder: Path, worker: int) -> "Sockets":
        private = folder / f"{worker}.grpc", folder / f"{worker}.http"
        return cls(address_of(grpc), address_of(http), is_loopback(grpc), *private)


def reserve(host: str, port: int, flag: str = "--port") -> socket.socket:
    """Hold a port, without listening, for workers that each bind it with SO_REUSEPORT.

    That option would let them join another server unnoticed. This socket sets it only after
    binding, so the bind fails if anyone else is there.
    """
    with suppress(InputError):
        # Also keeps out a server that starts at the same moment, before our workers listen.
        return _shared(_bind(host, port, flag, reuse_address=False))
    # Closed connections of an earlier server linger on the port for a minute.
    return _shared(_bind(host, port, flag, reuse_address=True))


def socket_folder(state_dir: Path) -> tempfile.TemporaryDirectory[str]:
    """A folder that only this user can enter: whoever reaches its sockets is past the gate."""
    usual = [os.environ.get("TMPDIR"), "/tmp", "/dev/shm", str(state_dir.absolute())]
    for parent in filter(None, usual):
        if len(os.fsencode(parent)) <= _LONGEST_PARENT:
            with suppress(OSError):
                return tempfile.TemporaryDirectory(
                    prefix="lengthmax-", dir=Path(parent).absolute(), ignore_cleanup_errors=True
                )
    raise LengthmaxError("no folder can hold the server's sockets: set TMPDIR to a short path")


def make_room_for(connections: int) -> int:
    """Raise the limit on open files as far as need be. Returns how many connections then fit."""
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    if soft == resource.RLIM_INFINITY:
        return connections
    wanted = connections + _SPARE_FILES
    allowed = wanted if hard == resource.RLIM_INFINITY else min(wanted, hard)
    with suppress(ValueError, OverflowError, OSError):
        resource.setrlimit(resource.RLIMIT_NOFILE, (max(soft, allowed), hard))
        soft = max(soft, allowed)
    return min(connections, max(soft - _SPARE_FILES, soft // 2))


def address_of(bound: socket.socket) -> str:
    host, port, *more = bound.getsockname()
    scope = f"%{more[1]}" if more and more[1] else ""
    return f"[{host}{scope}]:{port}" if more else f"{host}:{port}"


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
