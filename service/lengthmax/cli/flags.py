"""Parsing flags' values, and refusing flags that do not go together."""

import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import fields
from decimal import Decimal
from functools import wraps
from typing import Any

import click
from click.core import ParameterSource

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


def unescaped(text: str) -> str:
    """A newline or a tab is hard to type in an argument."""
    return text.replace(r"\n", "\n").replace(r"\t", "\t")


def gathered(
    command: Callable[..., None], options: Sequence[Any], name: str, settings_type: type
) -> Callable[..., None]:
    """`command` with an option for each field of a dataclass, which it receives as `name`."""

    @wraps(command)
    def with_options(*arguments: Any, **values: Any) -> None:
        chosen = {field.name: values.pop(field.name) for field in fields(settings_type)}
        command(*arguments, **{name: settings_type(**chosen)}, **values)

    for option in reversed(options):
        with_options = option(with_options)
    return with_options


def typed_flags(names: Iterable[str]) -> list[str]:
    source = click.get_current_context().get_parameter_source
    return [name for name in names if source(name) is ParameterSource.COMMANDLINE]


def refuse_flags(names: Iterable[str], reason: str) -> None:
    if typed := typed_flags(names):
        raise click.UsageError(f"--{typed[0].replace('_', '-')} {reason}")
