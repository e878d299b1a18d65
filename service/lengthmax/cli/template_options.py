"""The flags that attach a chat template to a vocabulary."""

import functools
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from lengthmax.errors import InputError

if TYPE_CHECKING:
    from lengthmax.tokenizer import Tokenizer

Command = Callable[..., Any]


@dataclass(frozen=True)
class Template:
    file: Path
    named_tokens: dict[str, str]

    def attached_to(self, tokenizer: "Tokenizer") -> "Tokenizer":
        from lengthmax.export.chat_template import read_template

        if unknown := set(self.named_tokens.values()) - tokenizer.special_tokens.keys():
            raise InputError(f"{min(unknown)!r} is not a special token of this vocabulary")
        return tokenizer.with_chat_template(read_template(self.file), **self.named_tokens)


def template_options(command: Command) -> Command:
    """Add --chat-template and its companions; the command receives one `template`, or None."""

    @click.option(
        "--chat-template",
        type=click.Path(dir_okay=False, path_type=Path),
        help="Attach this Jinja file, in place of any template. The vocabulary gets a new id.",
    )
    @click.option("--bos-token", metavar="TOKEN", help="What the template's `bos_token` is.")
    @click.option("--eos-token", metavar="TOKEN", help="What the template's `eos_token` is.")
    @functools.wraps(command)
    def with_template(*args: Any, chat_template: Path | None, **kwargs: Any) -> Any:
        flags = {name: kwargs.pop(name) for name in ("bos_token", "eos_token")}
        named_tokens = {name: token for name, token in flags.items() if token is not None}
        if named_tokens and not chat_template:
            raise click.UsageError("--bos-token and --eos-token go with --chat-template")
        template = chat_template and Template(chat_template, named_tokens)
        return command(*args, template=template, **kwargs)

    return with_template
