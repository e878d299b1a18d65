"""Calling vLLM's routes."""

import json
from contextlib import closing
from http.client import HTTPConnection

from support.server import PATIENCE

HEADER = "lengthmax-vocabulary"
RENDER_CHAT = "/v1/chat/completions/render"
RENDER_COMPLETION = "/v1/completions/render"


def post(server, path, body, headers=None):
    """Returns the status, the JSON reply and the vocabulary header."""
    return _call(server, "POST", path, body if type(body) is bytes else json.dumps(body), headers)


def get(server, path, headers=None):
    return _call(server, "GET", path, None, headers)


def answer(server, path, **fields):
    """The reply to a request that must succeed."""
    status, reply, _ = post(server, path, fields)
    assert status == 200, reply
    return reply


def chat_ids(server, messages, **fields):
    """The ids of a chat, on which both of the routes that take one must agree."""
    ids = answer(server, RENDER_CHAT, messages=messages, **fields)["token_ids"]
    assert answer(server, "/tokenize", messages=messages, **fields)["tokens"] == ids
    return ids


def _call(server, method, path, body, headers):
    with closing(HTTPConnection("127.0.0.1", server.http_port, timeout=PATIENCE)) as http:
        http.request(method, path, body, headers or {})
        response = http.getresponse()
        assert response.headers.get_content_type() == "application/json"
        return response.status, json.load(response), response.headers[HEADER]
