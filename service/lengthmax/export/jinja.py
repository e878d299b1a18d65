"""Jinja with the tags, filters and variables that transformers gives a chat template."""

import json
from datetime import datetime
from functools import partial
from typing import NoReturn

import jinja2
from jinja2.ext import Extension, loopcontrols
from jinja2.nodes import Node
from jinja2.parser import Parser
from jinja2.sandbox import ImmutableSandboxedEnvironment

from lengthmax.errors import InputError, printable
from lengthmax.export.tokenizer_config import special_roles
from lengthmax.tokenizer import Tokenizer


class _GenerationTag(Extension):
    """`{% generation %}` marks what the assistant says, and changes no text."""

    tags = {"generation"}  # noqa: RUF012

    def parse(self, parser: Parser) -> list[Node]:
        next(parser.stream)
        return parser.parse_statements(("name:endgeneration",), drop_needle=True)


def _raise_exception(message: str) -> NoReturn:
    raise jinja2.TemplateError(message)


def compile_template(template: str, tokenizer: Tokenizer, eos_token: str | None) -> jinja2.Template:
    environment = ImmutableSandboxedEnvironment(
        trim_blocks=True, lstrip_blocks=True, extensions=[_GenerationTag, loopcontrols]
    )
    environment.filters["tojson"] = partial(json.dumps, ensure_ascii=False)
    variables = {
        "raise_exception": _raise_exception,
        "strftime_now": datetime.now().strftime,
        "tools": None,
        "documents": None,
        **special_roles(tokenizer, eos_token),
    }
    try:
        return environment.from_string(template, variables)
    except jinja2.TemplateSyntaxError as error:
        cause = f"line {error.lineno}: {error.message}"
    except (SyntaxError, RecursionError) as error:  # from the Python that it is compiled to
        cause = error.args[0]
    raise InputError(f"the chat template is not valid Jinja: {printable(cause)}")
