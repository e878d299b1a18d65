"""The command line's surface: commands, arguments, flags, choices and variables."""

import click

from lengthmax.cli import main
from released.surface.listing import REQUIRED, default


def surface():
    return dict(describe("lengthmax", main))


def describe(name, command):
    yield name, ["command"]
    arguments = [each for each in command.params if isinstance(each, click.Argument)]
    for parameter in command.params:
        if parameter in arguments:
            yield f"{name} #{arguments.index(parameter) + 1}", list(_traits(parameter))
        else:
            yield f"{name} {max(parameter.opts, key=len)}", list(_traits(parameter))
    if isinstance(command, click.Group):
        context = click.Context(command)
        for child in command.list_commands(context):
            yield from describe(f"{name} {child}", command.get_command(context, child))


def _traits(parameter):
    is_flag = getattr(parameter, "is_flag", False)
    yield "flag" if is_flag else "value"
    if isinstance(parameter, click.Option):
        _, *others = sorted(parameter.opts, key=len, reverse=True)
        yield from (f"also {spelling}" for spelling in [*others, *parameter.secondary_opts])
    if parameter.multiple or parameter.nargs == -1:
        yield "repeatable"
    if parameter.required:
        yield REQUIRED
    value = parameter.to_info_dict()["default"]
    if value is True or not (is_flag or value is None):
        yield default(value)
    yield from (f"choice {choice}" for choice in getattr(parameter.type, "choices", ()))
    variables = [parameter.envvar] if isinstance(parameter.envvar, str) else parameter.envvar
    yield from (f"variable {variable}" for variable in variables or ())
