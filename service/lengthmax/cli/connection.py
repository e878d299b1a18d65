"""The flags of every command that talks to a server."""

import functools
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from lengthmax._common.text_files import read_auth_tokens
from lengthmax.cli.flags import typed_flags

if TYPE_CHECKING:
    from lengthmax.client import Connection

Command = Callable[..., Any]

LOCAL_SERVER = "127.0.0.1:50051"

_FILE = click.Path(exists=True, dir_okay=False, path_type=Path)
_FLAGS: dict[str, dict[str, Any]] = {
    "token": {"help": "Bearer token. Prefer the variable or a file: flags show in `ps`."},
    "token_file": {"type": _FILE, "help": "Read the bearer token from this file."},
    "tls": {"is_flag": True, "help": "Use TLS; implied by the next four flags."},
    "ca_cert": {"type": _FILE, "help": "Trust this authority (PEM), not the public ones."},
    "client_cert": {"type": _FILE, "help": "Certificate (PEM) for mutual TLS."},
    "client_key": {"type": _FILE, "help": "Private key (PEM) of --client-cert."},
    "server_name": {"help": "The name in the server's certificate, if not that in --server."},
    "timeout": {
        "type": click.FloatRange(0, min_open=True),
        "default": 30.0,
        "metavar": "SECONDS",
        "help": "Deadline of each call to the server.",
    },
}
CONNECTION_FLAGS = ("server", *_FLAGS)


def connection_options(*, default: str | None = None) -> Callable[[Command], Command]:
    """Add --server and its companions; the command receives them as one `connection`.

    That is None when the user names no server and there is no `default` address.
    """

    def decorate(command: Command) -> Command:
        @functools.wraps(command)
        def with_connection(*args: Any, server: str | None, **kwargs: Any) -> Any:
            flags = {name: kwargs.pop(name) for name in _FLAGS}
            connection = None if server is None else _connection(server, **flags)
            return command(*args, connection=connection, **kwargs)

        address = {"default": default, "metavar": "HOST:PORT", "help": "A running server to use."}
        for name, settings in reversed({"server": address, **_FLAGS}.items()):
            flag, variable = f"--{name.replace('_', '-')}", f"LENGTHMAX_{name.upper()}"
            click.option(flag, envvar=variable, show_envvar=True, **settings)(with_connection)
        return with_connection

    return decorate


def _connection(
    server: str, token: str | None, token_file: Path | None, **settings: Any
) -> "Connection":
    from lengthmax.client import Connection

    if token_file and not typed_flags(["token"]):
        token = _first_token(token_file)
    return Connection(server, token=token, **settings)


def _first_token(path: Path) -> str:
    if tokens := read_auth_tokens(path):
        return tokens[0]
    raise click.BadParameter(f"{path} holds no token", param_hint="--token-file")
