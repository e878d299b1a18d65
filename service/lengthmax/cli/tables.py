"""Printing named facts for a person to read."""

from collections.abc import Mapping

import click


def print_facts(facts: Mapping[str, str]) -> None:
    """Two aligned columns. Nothing is wrapped or cut, so an id can be copied or found by grep."""
    width = max(map(len, facts))
    for name, value in facts.items():
        lines = value.replace("\n", "\n" + " " * (width + 2))
        click.echo(f"{click.style(name.ljust(width), bold=True)}  {lines}")
