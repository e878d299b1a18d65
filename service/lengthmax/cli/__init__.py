"""The `lengthmax` command. Each subcommand is a module here that defines `command`."""

import errno
from importlib import import_module
from typing import Any

import click

from lengthmax import __version__
from lengthmax.errors import LengthmaxError, printable

SUBCOMMANDS = (
    "serve",
    "encode",
    "decode",
    "stats",
    "train",
    "vocab",
    "eval",
    "trial",
    "adapt",
    "pack",
    "export",
    "tokenize-corpus",
    "loadtest",
)
INTERRUPTED = 130


class Lengthmax(click.Group):
    """Imports a subcommand only when it is used, and reports a user's mistake in one line."""

    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(SUBCOMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in SUBCOMMANDS:
            return None
        command: click.Command = import_module(f"{__name__}.{cmd_name.replace('-', '_')}").command
        return command

    def invoke(self, ctx: click.Context) -> Any:
        try:
            return super().invoke(ctx)
        except LengthmaxError as error:
            raise click.ClickException(printable(str(error))) from error
        except click.UsageError as error:
            lines = error.format_message().replace("\t", "  ").split("\n")
            if (safe := list(map(printable, lines))) == lines:
                raise
            raise click.UsageError("\n".join(safe), error.ctx) from error
        except OSError as error:
            if error.errno == errno.EPIPE:
                raise  # click ends quietly when the reader has gone, as in `| head`
            place = f"{error.filename}: " if error.filename else ""
            raise click.ClickException(printable(f"{place}{error.strerror or error}")) from error
        except KeyboardInterrupt:
            click.echo("Interrupted.", err=True)
            ctx.exit(INTERRUPTED)


@click.group(
    cls=Lengthmax,
    context_settings={"help_option_names": ["-h", "--help"], "show_default": True},
)
@click.version_option(__version__, prog_name="lengthmax")
def main() -> None:
    """Train, serve and use Length-MAX vocabularies."""
