"""A surface: each thing that a program can name, with the traits that it can rely on.

It is stored as lines of `name | trait | trait`. Names and traits may be added, never taken away.
`required` is the reverse: it may be dropped, but added only to a part of something new.
"""

from pathlib import Path

REQUIRED = "required"
_BETWEEN = " | "


def path_of(part):
    return Path(__file__).with_name(f"{part}.txt")


def read(path):
    rows = (line.split(_BETWEEN) for line in path.read_text().splitlines())
    return {name: traits for name, *traits in rows}


def write(path, surface):
    lines = (_BETWEEN.join([name, *surface[name]]) + "\n" for name in sorted(surface))
    path.write_text("".join(lines))


def breaks(released, current):
    """What would stop a program that was written against `released`."""
    found = []
    for name, traits in released.items():
        if name not in current:
            found.append(f"{name} is gone")
        elif lost := [trait for trait in traits if trait not in [*current[name], REQUIRED]]:
            found.append(f"{name} has lost: {', '.join(lost)}")
    for name, traits in current.items():
        was_required = REQUIRED in released.get(name, ())
        if REQUIRED in traits and not was_required and _owner(name) in released:
            found.append(f"{name} has become required")
    return found


def _owner(name):
    """`f` of the parameter `f(x)`, and `lengthmax train` of `lengthmax train --seed`."""
    return name.rpartition("(" if name.endswith(")") else " ")[0]


def default(value):
    """Only a literal is spelled out, since the `repr` of anything else may change."""
    is_literal = value == () or isinstance(value, str | bytes | int | float | None)
    return f"default {value!r}" if is_literal else "optional"
