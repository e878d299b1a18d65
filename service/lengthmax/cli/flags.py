"""Telling which flags the user typed, to refuse those that do not go together."""

from collections.abc import Iterable

import click
from click.core import ParameterSource


def typed_flags(names: Iterable[str]) -> list[str]:
    source = click.get_current_context().get_parameter_source
    return [name for name in names if source(name) is ParameterSource.COMMANDLINE]


def refuse_flags(names: Iterable[str], reason: str) -> None:
    if typed := typed_flags(names):
        raise click.UsageError(f"--{typed[0].replace('_', '-')} {reason}")
