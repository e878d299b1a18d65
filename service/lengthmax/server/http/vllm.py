"""`POST /tokenize` and `POST /detokenize`, as vLLM's server has them."""

import codecs
import json
from collections.abc import Iterable, Iterator, Sequence
from functools import cache
from itertools import chain
from typing import Any

from aiohttp import web

from lengthmax.errors import InputError
from lengthmax.server.codec import Decoded, Encoded, Ids
from lengthmax.server.core import Core
from lengthmax.server.costs import most_bytes
from lengthmax.server.http.json_body import JsonBody
from lengthmax.server.web import guarded
from lengthmax.tokenizer import Tokenizer

VOCABULARY_HEADER = "lengthmax-vocabulary"

# An id and its comma, at their longest.
_ID_BYTES = 7
# The costs of parsing a byte of JSON, of writing a token or a byte, and of spelling a token.
_PARSING_COST = 60
_TOKEN_COST = 120
_WRITING_COST = 10
_STRING_COST = 500
# Python's JSON writer holds the GIL, so it is given this many items at a time.
_AT_A_TIME = 1 << 14


def routes(core: Core) -> list[web.RouteDef]:
    handlers = VllmHandlers(core)
    return [
        web.post("/tokenize", guarded(core.guard, "http.tokenize", handlers.tokenize)),
        web.post("/detokenize", guarded(core.guard, "http.detokenize", handlers.detokenize)),
    ]


class VllmHandlers:
    def __init__(self, core: Core) -> None:
        self._codec = core.codec
        self._max_model_len = core.settings.max_model_len

    async def tokenize(self, request: web.Request, body: bytes) -> web.Response:
        fields = await self._parse(body)
        if "messages" in fields:
            raise InputError(
                "chat `messages` are not supported, because a vocabulary has no chat template: "
                "apply the template yourself and send the result as `prompt`"
            )
        size = most_bytes(fields.get("prompt", str))
        tokenizer = await self._vocabulary(request, fields)
        each = _TOKEN_COST + _STRING_COST * fields.get("return_token_strs", bool, False)
        cost = self._codec.costs(tokenizer).plain(size) + size * each
        return _response(tokenizer, await self._codec.encode(cost, self._split, tokenizer, fields))

    async def detokenize(self, request: web.Request, body: bytes) -> web.Response:
        fields = await self._parse(body)
        ids = fields.get("tokens", list)
        tokenizer = await self._vocabulary(request, fields)
        costs = self._codec.costs(tokenizer)
        cost = costs.ids(len(ids)) + len(ids) * (_TOKEN_COST + _WRITING_COST * costs.longest_token)
        return _response(tokenizer, await self._codec.decode(cost, self._spell, tokenizer, ids))

    async def _parse(self, body: bytes) -> JsonBody:
        return await self._codec.run(len(body) * _PARSING_COST, JsonBody, body)

    async def _vocabulary(self, request: web.Request, fields: JsonBody) -> Tokenizer:
        """The header wins, so that a client can be pinned without changing what it sends."""
        model = fields.get("model", str, "")
        return await self._codec.vocabulary(request.headers.get(VOCABULARY_HEADER) or model)

    def _split(self, tokenizer: Tokenizer, fields: JsonBody) -> Encoded:
        prompt = fields.get("prompt", str)
        add_bos = (
            fields.get("add_special_tokens", bool, True) and "<bos>" in tokenizer.special_tokens
        )
        with_strings = fields.get("return_token_strs", bool, False)
        encoding = tokenizer.tokenize(prompt, add_bos=add_bos)
        ids, size = encoding.ids, len(encoding.source)
        self._codec.check_reply(len(ids) * _ID_BYTES * (1 + with_strings) + size * with_strings)

        def reply() -> Iterator[bytes]:
            yield b'{"count":%d,"max_model_len":%d,"tokens":' % (len(ids), self._max_model_len)
            yield from _json_list(some.tolist() for some in _slices(ids))
            yield b',"token_strs":'
            yield from _json_list(_strings(tokenizer, ids)) if with_strings else [b"null"]
            yield b"}"

        return Encoded(self._join(reply()), size, len(ids), len(prompt))

    def _spell(self, tokenizer: Tokenizer, ids: list[Any]) -> Decoded:
        if not all(set(map(type, some)) <= {int} for some in _slices(ids)):
            raise InputError("`tokens` must hold only whole numbers")
        data = self._codec.spell(tokenizer, ids)
        escaped = (
            _json(text)[1:-1] for text in codecs.iterdecode(_slices(data), "utf-8", "replace")
        )
        return Decoded(self._join(chain([b'{"prompt":"'], escaped, [b'"}'])), len(data), len(ids))

    def _join(self, parts: Iterable[bytes]) -> bytes:
        """JSON's escapes can make a text six times as long, so the limit is checked as it grows."""
        kept, size = [], 0
        for part in parts:
            size += len(part)
            self._codec.check_reply(size)
            kept.append(part)
        return b"".join(kept)


def _slices(items: Sequence[Any] | Ids) -> Iterator[Any]:
    return (items[start : start + _AT_A_TIME] for start in range(0, len(items), _AT_A_TIME))


def _strings(tokenizer: Tokenizer, ids: Ids) -> Iterator[list[str]]:
    @cache
    def spelling(id: int) -> str:
        """A byte that is part of a character is spelled as SentencePiece spells it."""
        return f"<0x{id:02X}>" if 0x80 <= id <= 0xFF else tokenizer.token_bytes(id).decode()

    return (list(map(spelling, some.tolist())) for some in _slices(ids))


def _json_list(slices: Iterable[list[Any]]) -> Iterator[bytes]:
    yield b"["
    for number, items in enumerate(slices):
        yield (b"," if number else b"") + _json(items)[1:-1]
    yield b"]"


def _json(content: object) -> bytes:
    return json.dumps(content, ensure_ascii=False, separators=(",", ":")).encode()


def _response(tokenizer: Tokenizer, body: bytes) -> web.Response:
    return web.json_response(body=body, headers={VOCABULARY_HEADER: tokenizer.id})
