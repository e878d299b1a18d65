"""Printing named facts, for a person to read or as JSON."""

from collections.abc import Mapping, MutableSequence
from typing import Any

import click


def print_facts(facts: Mapping[str, str]) -> None:
    """Two aligned columns. Nothing is wrapped or cut, so an id can be copied or found by grep."""
    width = max(map(len, facts))
    for name, value in facts.items():
        lines = value.replace("\n", "\n" + " " * (width + 2))
        click.echo(f"{click.style(name.ljust(width), bold=True)}  {lines}")


def plain(value: Any) -> Any:
    """A message as JSON values, with every field. Protobuf's own JSON quotes 64-bit numbers."""
    if hasattr(value, "ToJsonString"):
        return value.ToJsonString()
    if not hasattr(value, "DESCRIPTOR"):
        return value
    facts: dict[str, Any] = {}
    for field in value.DESCRIPTOR.fields:
        content = getattr(value, field.name)
        if isinstance(content, MutableSequence):  # Protobuf 4 has no `field.is_repeated`.
            facts[field.name] = [plain(item) for item in content]
        elif field.enum_type:
            known = field.enum_type.values_by_number.get(content)
            facts[field.name] = known.name if known else str(content)
        elif field.has_presence and not value.HasField(field.name):
            facts[field.name] = None
        else:
            facts[field.name] = plain(content)
    return facts
