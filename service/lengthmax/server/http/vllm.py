"""`POST /tokenize` and `POST /detokenize`, as vLLM's server has them."""

import json
from typing import Any

from aiohttp import web

from lengthmax.encoding import Encoding
from lengthmax.errors import InputError
from lengthmax.server.core import Core
from lengthmax.server.http.json_body import JsonBody
from lengthmax.server.web import guarded
from lengthmax.tokenizer import Tokenizer

VOCABULARY_HEADER = "lengthmax-vocabulary"

# An id and its comma, at their longest.
_ID_BYTES = 7
# Writing JSON takes about this many times longer than encoding.
_COST = 16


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
        fields = await self._codec.run(len(body), JsonBody, body)
        if "messages" in fields:
            raise InputError(
                "chat `messages` are not supported, because a vocabulary has no chat template: "
                "apply the template yourself and send the result as `prompt`"
            )
        prompt = fields.get("prompt", str)
        tokenizer = await self._vocabulary(request, fields)
        tokens, reply = await self._codec.run(_COST * len(prompt), self._split, tokenizer, fields)
        self._codec.count_encoded(prompt, tokens)
        return _response(tokenizer, reply)

    async def detokenize(self, request: web.Request, body: bytes) -> web.Response:
        fields = await self._codec.run(len(body), JsonBody, body)
        ids = fields.get("tokens", list)
        if not set(map(type, ids)) <= {int}:
            raise InputError("`tokens` must hold only whole numbers")
        tokenizer = await self._vocabulary(request, fields)
        text = await self._codec.decode(tokenizer, ids, skip_special=False)
        reply = await self._codec.run(len(text), _json, {"prompt": text.decode(errors="replace")})
        return _response(tokenizer, reply)

    async def _vocabulary(self, request: web.Request, fields: JsonBody) -> Tokenizer:
        """The header wins, so that a client can be pinned without changing what it sends."""
        model = fields.get("model", str, "")
        return await self._codec.vocabulary(request.headers.get(VOCABULARY_HEADER) or model)

    def _split(self, tokenizer: Tokenizer, fields: JsonBody) -> tuple[int, bytes]:
        add_special = fields.get("add_special_tokens", bool, True)
        with_strings = fields.get("return_token_strs", bool, False)
        encoding = tokenizer.tokenize(
            fields.get("prompt", str), add_bos=add_special and "<bos>" in tokenizer.special_tokens
        )
        id_bytes = _ID_BYTES * len(encoding)
        self._codec.check_reply(2 * id_bytes + len(encoding.source) if with_strings else id_bytes)
        return len(encoding), _json(
            {
                "count": len(encoding),
                "max_model_len": self._max_model_len,
                "tokens": encoding.ids.tolist(),
                "token_strs": _strings(tokenizer, encoding) if with_strings else None,
            }
        )


def _strings(tokenizer: Tokenizer, encoding: Encoding) -> list[str]:
    """A byte that is part of a character is spelled as SentencePiece spells it."""
    ids = encoding.ids.tolist()
    spellings = {
        id: f"<0x{id:02X}>" if 0x80 <= id <= 0xFF else tokenizer.token_bytes(id).decode()
        for id in set(ids)
    }
    return list(map(spellings.__getitem__, ids))


def _json(content: dict[str, Any]) -> bytes:
    return json.dumps(content, ensure_ascii=False, separators=(",", ":")).encode()


def _response(tokenizer: Tokenizer, body: bytes) -> web.Response:
    return web.json_response(body=body, headers={VOCABULARY_HEADER: tokenizer.id})
