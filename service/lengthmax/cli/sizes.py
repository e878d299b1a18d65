"""Sizes on the command line, such as `64MiB` or `2GB`."""

import re
from decimal import Decimal
from typing import Any

import click

_SIZE = re.compile(r"(\d+(?:\.\d+)?) ?(?:([kmgt])(i?))?b?", re.IGNORECASE)


class ByteSize(click.ParamType):  # type: ignore[type-arg]  # generic only in newer click
    """A number of bytes. K, M, G and T are powers of 1000; Ki, Mi, Gi and Ti of 1024."""

    name = "size"

    def __init__(self, least: int = 1) -> None:
        self._least = least

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> int:
        size = -1
        if match := _SIZE.fullmatch(str(value).strip()):
            number, prefix, binary = match.groups()
            power = "kmgt".index(prefix.lower()) + 1 if prefix else 0
            size = int(Decimal(number) * (1024 if binary else 1000) ** power)
        if size < self._least:
            self.fail(f"{value!r} is not a size such as 4096, 64MiB or 2GB", param, ctx)
        return size
