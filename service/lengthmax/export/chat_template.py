"""Reading a chat template, and finding out how well it suits a vocabulary."""

import os
import re
from collections.abc import Callable, Sequence
from pathlib import Path

from lengthmax._common.inputs import utf8
from lengthmax._common.text_files import as_text
from lengthmax.errors import InputError, VocabularyError, printable
from lengthmax.tokenizer import Tokenizer
from lengthmax.words import JOIN

MAX_TEMPLATE_BYTES = 1 << 20

_MARKER = re.compile(r"<[|｜][^<>|｜'\"{}]+[|｜]>|<(?:start|end)_of_\w+>|\[/?INST\]")
_JSON_OBJECT = re.compile(r'\s*\{\s*"')
_QUESTION = {"role": "user", "content": "What is asked"}
_ANSWER = {"role": "assistant", "content": "The reply to it"}


def read_template(source: str | os.PathLike[str]) -> str:
    """The template that `source` is, or that it is the path of."""
    template = source if isinstance(source, str) else _read_file(Path(source))
    utf8(template)
    if _JSON_OBJECT.match(template) and '"chat_template"' in template:
        raise InputError("the chat template is JSON: give the value of its `chat_template` alone")
    if "messages" not in template:
        hint = ": pass a template's text, or a file as a Path" if isinstance(source, str) else ""
        raise InputError(f"the chat template never uses `messages`{hint}")
    return template


def _read_file(path: Path) -> str:
    with path.open("rb") as file:
        data = file.read(MAX_TEMPLATE_BYTES + 1)
    name = printable(str(path))
    if len(data) > MAX_TEMPLATE_BYTES:
        raise InputError(f"{name} has over {MAX_TEMPLATE_BYTES:,} bytes: it is no chat template")
    return as_text(data, f"the chat template {name}")


def check_template(
    template: str, tokenizer: Tokenizer, eos_token: str | None, warn: Callable[[str], None]
) -> str | None:
    """Try `template` on a chat, and return `eos_token` or else the token that ends the answer."""
    markers = dict.fromkeys(_MARKER.findall(template))
    if plain := [marker for marker in markers if _is_plain(tokenizer, marker)]:
        warn(
            f"the chat template writes {', '.join(map(repr, plain))}, which this vocabulary "
            "encodes as plain text: declare markers when training, with --special-token"
        )

    usual = printable(special_roles(tokenizer, None).get("eos_token", "unnamed"))
    fallback = "" if eos_token else f", and EOS is {usual} unless --eos-token names another"
    render = _compile(template, tokenizer, eos_token).render_chat
    try:
        prompt = render([_QUESTION], add_generation_prompt=True)
        chat = render([_QUESTION, _ANSWER], add_generation_prompt=False)
    except InputError as error:  # A template may rightly want other messages.
        cause = printable(str(error))
        warn(f"the chat template fails on one question and its answer ({cause}){fallback}")
        return eos_token

    if chat.startswith(prompt) and _token_may_span(tokenizer, chat, len(prompt)):
        warn(
            f"the chat template's generation prompt ends in {prompt[-12:]!r}, which is no join, so "
            "its ids may not be a prefix of the chat's: end it with a newline or a special token"
        )
    if eos_token is None and (eos_token := _end_of_turn(tokenizer, chat)) is None:
        warn(
            "the chat template ends the assistant's turn with no special token, so a model will "
            "not learn to stop: write {{ eos_token }} there"
        )
    return eos_token


def special_roles(tokenizer: Tokenizer, eos_token: str | None) -> dict[str, str]:
    """The named tokens of the export, which its template sees: `eos_token` and so on."""
    if tokenizer.phrases:
        return tokenizer.named_tokens | ({"eos_token": eos_token} if eos_token else {})
    # transformers would give a new id to a named token that is not special.
    specials = tokenizer.special_tokens
    named = {role: token for role, token in tokenizer.named_tokens.items() if token in specials}
    return {
        "bos_token": named.get("bos_token", tokenizer.decode([tokenizer.bos_id])),
        "eos_token": eos_token or named.get("eos_token", "<eot>"),
        "pad_token": named.get("pad_token", "<pad>"),
    }


def learned_texts(tokenizer: Tokenizer) -> Sequence[str]:
    """The tokens that lengthmax chose: phrases, or those of a Length-MAX vocabulary."""
    if tokenizer.kind == "huggingface":
        return tokenizer.phrases
    return [token.decode() for token in tokenizer.learned_tokens()]


def _compile(template: str, tokenizer: Tokenizer, eos_token: str | None) -> Tokenizer:
    """A tokenizer that renders `template` with just the named tokens that the export will have."""
    # An export of a Length-MAX vocabulary drops the names of tokens other than BOS, EOS and PAD.
    renderer = tokenizer if tokenizer.phrases else Tokenizer.from_tokens([])
    try:
        return renderer.with_chat_template(template, **special_roles(tokenizer, eos_token))
    except VocabularyError as error:
        raise InputError(printable(str(error).removeprefix("invalid vocabulary: "))) from None


def _is_plain(tokenizer: Tokenizer, marker: str) -> bool:
    is_added_token = bool(tokenizer.phrases) and tokenizer.base.count(marker) == 1
    return not (marker in tokenizer.special_tokens or is_added_token)


def _token_may_span(tokenizer: Tokenizer, text: str, place: int) -> bool:
    """Whether a token holds the characters on both sides of a place that is no standard join."""
    before, after = text[:place], text[place:]
    specials = tuple(tokenizer.special_tokens)
    if not (before and after) or before.endswith(specials) or after.startswith(specials):
        return False
    pair = before[-1] + after[0]
    return not JOIN.match(text, place) and any(pair in token for token in learned_texts(tokenizer))


def _end_of_turn(tokenizer: Tokenizer, chat: str) -> str | None:
    """The first special token after the answer, or `<eot>` if that comes at all.

    `<eot>` may be the template's `eos_token`, and then another EOS would change what it writes.
    """
    ending = chat.partition(_ANSWER["content"])[2]
    names = {id: name for name, id in tokenizer.special_tokens.items()}
    specials = [names[id] for id in tokenizer.encode(ending, allowed_special="all") if id in names]
    return "<eot>" if "<eot>" in specials else next(iter(specials), None)
