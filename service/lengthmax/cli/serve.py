"""`lengthmax serve`: a flag and a variable for each field of the server's `Settings`."""

import math
import os
from dataclasses import Field, fields
from pathlib import Path
from typing import Any, Literal, get_args, get_origin

import click

from lengthmax.cli.flags import ByteSize
from lengthmax.server.settings import Settings


class Seconds(click.FloatRange):
    name = "seconds"

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        seconds = super().convert(value, param, ctx)
        if not math.isfinite(seconds):
            self.fail(f"{value} is not a number of seconds", param, ctx)
        return seconds


_TYPES: dict[object, tuple[Any, str]] = {
    str: (click.STRING, "TEXT"),
    int: (click.IntRange(1), "N"),
    "from zero": (click.IntRange(0), "N"),
    float: (Seconds(0, min_open=True), "SECONDS"),
    "delay": (Seconds(0), "SECONDS"),
    "port": (click.IntRange(0, 65535), "PORT"),
    "bytes": (ByteSize(), "SIZE"),
    "bytes from zero": (ByteSize(least=0), "SIZE"),
    bool: (click.BOOL, ""),
    Path: (click.Path(path_type=Path), "PATH"),
}


def _option(field: Field[Any]) -> click.Option:
    annotation, *unit, help = get_args(field.type)
    kind: Any
    if get_origin(annotation) is Literal:
        kind, metavar = click.Choice(get_args(annotation)), None
    else:
        required, *_ = unit or get_args(annotation) or [annotation]
        kind, metavar = _TYPES[required]
    return click.Option(
        [f"--{field.name.replace('_', '-')}"],
        type=kind,
        is_flag=kind is click.BOOL or None,
        metavar=metavar,
        default=_size(field.default) if isinstance(kind, ByteSize) else field.default,
        envvar=f"LENGTHMAX_{field.name.upper()}",
        help=help,
    )


def _size(count: Any) -> str:
    return f"{count >> 30}GiB" if count % (1 << 30) == 0 else f"{count >> 20}MiB"


# The server's own flags come before those that it inherits.
_FIELDS = sorted(fields(Settings), key=lambda field: field.name not in Settings.__annotations__)


@click.command("serve", params=list(map(_option, _FIELDS)))
def command(**flags: Any) -> None:
    """Serve the gRPC API, and metrics, probes and the playground over HTTP.

    Every flag is also a variable: --http-port is LENGTHMAX_HTTP_PORT, and so on. Give tokens that
    way or in files, since flags show in `ps`. SIGTERM or Ctrl-C lets open calls finish first.
    """
    # gRPC's C core reads this as it is imported, and would write lines that are not JSON.
    os.environ.setdefault("GRPC_VERBOSITY", "NONE")
    from lengthmax.server.supervisor import serve

    serve(Settings(**flags))
