"""The flags that decide what `lengthmax train` learns: one for each field of `TrainSettings`."""

from collections.abc import Callable
from dataclasses import MISSING, Field, fields
from typing import Any, get_args

import click

from lengthmax.cli.flags import ByteSize, gathered, unescaped
from lengthmax.training.settings import TrainSettings, choices


def _option(setting: Field[Any]) -> Callable[..., Any]:
    flag, metavar = setting.name.replace("_", "-"), setting.metadata["metavar"]
    how: dict[str, Any] = (
        {"required": True} if setting.default is MISSING else {"default": setting.default}
    )
    if setting.type is bool:
        how["is_flag"] = True
    elif setting.type == bool | None:
        flag += f"/--no-{flag}"
    elif setting.type == tuple[str, ...]:
        flag, how = flag.removesuffix("s"), {"multiple": True, "metavar": metavar or "TEXT"}
        if metavar == "CHARS":
            how["callback"] = lambda _context, _option, values: tuple(map(unescaped, values))
    elif allowed := choices(setting):
        how["type"] = click.Choice(allowed)
    elif metavar == "SIZE":
        how = {"type": ByteSize(), "default": f"{how['default'] / 1e9:g}GB"}
    else:
        (kind, *_) = get_args(setting.type) or [setting.type]
        how |= {"type": kind, "metavar": "N" if kind is int else None}
    return click.option(f"--{flag}", setting.name, help=setting.metadata["help"], **how)


def train_options(command: Callable[..., None]) -> Callable[..., None]:
    """Add the flags to `command`, which receives them as `settings: TrainSettings`."""
    return gathered(command, list(map(_option, fields(TrainSettings))), "settings", TrainSettings)
