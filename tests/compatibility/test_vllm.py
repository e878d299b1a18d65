import json
from contextlib import closing
from http.client import HTTPConnection

import pytest

HEADER = "lengthmax-vocabulary"


def post(server, path, body, headers=None):
    """Returns the status, the JSON reply and the vocabulary header."""
    with closing(HTTPConnection(server.http_url.removeprefix("http://"), timeout=60)) as http:
        http.request("POST", path, body if type(body) is bytes else json.dumps(body), headers or {})
        response = http.getresponse()
        assert response.headers.get_content_type() == "application/json"
        return response.status, json.load(response), response.headers[HEADER]


def test_tokenize_and_detokenize(server, first, speeches):
    for text in (speeches[-1], "hi<eot> né 東京🙂\0", "", '[{"\\' * 120_000):
        ids = first.encode(text)
        reply = {"count": len(ids), "max_model_len": 8192, "tokens": ids, "token_strs": None}
        assert post(server, "/tokenize", {"prompt": text}) == (200, reply, first.id)
        assert post(server, "/detokenize", {"tokens": ids}) == (200, {"prompt": text}, first.id)


def test_token_strings(server):
    _, reply, _ = post(server, "/tokenize", {"prompt": "one of 東é", "return_token_strs": True})
    assert reply["token_strs"] == ["one of ", "東", "<0xC3>", "<0xA9>"]


def test_bos_is_added_by_default_if_the_vocabulary_has_one(server, second):
    request = {"model": "second", "prompt": "one of "}
    plain = second.encode("one of ")
    assert post(server, "/tokenize", request)[1]["tokens"] == [second.bos_id, *plain]
    assert post(server, "/tokenize", request | {"add_special_tokens": False})[1]["tokens"] == plain


def test_model_is_a_name_or_an_id_and_the_header_overrides_it(server, second):
    expected = (200, {"prompt": second.decode([260])}, second.id)
    for model, headers in (("second", {}), (second.id, {}), ("org/model", {HEADER: second.id})):
        assert post(server, "/detokenize", {"model": model, "tokens": [260]}, headers) == expected


def test_nulls_and_unknown_fields_are_ignored(server):
    request = {"prompt": "A", "model": None, "return_token_strs": None, "temperature": 0}
    assert post(server, "/tokenize", request)[1]["tokens"] == [65]


def test_what_pythons_json_accepts_is_accepted(server):
    request = {"prompt": 'NaN \\"', "top_p": float("nan"), "\udc00": [float("-inf")]}
    reply = post(server, "/tokenize", request, {"Content-Encoding": "utf-8"})[1]
    assert reply["tokens"] == list(b'NaN \\"')


MISTAKES = [
    ("/detokenize", {"tokens": [float("inf")]}, 400, "whole numbers"),
    ("/tokenize", {"messages": [{"role": "user", "content": "hi"}]}, 400, "chat `messages`"),
    ("/tokenize", {}, 400, "`prompt` is required"),
    ("/tokenize", {"prompt": ["a"]}, 400, "`prompt` must be a string"),
    ("/tokenize", {"prompt": "a\udc00b"}, 400, "position 1"),
    ("/tokenize", {"prompt": "a", "add_special_tokens": "no"}, 400, "`add_special_tokens`"),
    ("/tokenize", {"prompt": "a", "model": "absent"}, 404, "absent"),
    ("/tokenize", {"prompt": "a", "model": "org/model"}, 400, "org/model"),
    ("/tokenize", {"prompt": "a", "model": "\udc00"}, 400, "vocabulary"),
    ("/tokenize", [], 400, "JSON object"),
    ("/tokenize", b'{"prompt": ', 400, "not valid JSON"),
    ("/tokenize", b'{"prompt": "\xff"}', 400, "not valid JSON"),
    ("/tokenize", b"[" * 50_000, 400, "not valid JSON"),
    ("/tokenize", {"prompt": "a", "extra": [[]] * 100_001}, 413, "lists or objects"),
    ("/detokenize", {"tokens": [65, 99_999]}, 400, "99999"),
    ("/detokenize", {"tokens": [-1]}, 400, "-1"),
    ("/detokenize", {"tokens": [2**70]}, 400, str(2**70)),
    ("/detokenize", {"tokens": [65.5]}, 400, "whole numbers"),
    ("/detokenize", {"tokens": [True]}, 400, "whole numbers"),
    ("/detokenize", {"tokens": "65"}, 400, "must be a list"),
]


@pytest.mark.parametrize(("path", "body", "status", "cause"), MISTAKES, ids=range(len(MISTAKES)))
def test_a_mistake_gets_an_error_in_vllms_shape(server, path, body, status, cause):
    answer, reply, _ = post(server, path, body)
    assert answer == reply["error"]["code"] == status
    assert cause in reply["error"]["message"]


def test_auth_limits_and_metrics_apply(strict_server):
    def status(path, body, token="sesame"):
        return post(strict_server, path, body, {"Authorization": f"Bearer {token}"})[0]

    before = strict_server.metric("lengthmax_tokens_total", operation="decode")
    assert status("/tokenize", {"prompt": "hi"}, token="wrong") == 401
    assert status("/detokenize", {"tokens": [65]}, token="wrong") == 401
    assert status("/tokenize", {"prompt": "a" * 70_000}) == 413
    assert status("/tokenize", {"prompt": "\1" * 9_000, "return_token_strs": True}) == 413
    assert status("/detokenize", {"tokens": [65, 66]}) == 200

    assert strict_server.metric("lengthmax_tokens_total", operation="decode") == before + 2
    labels = {"method": "http.detokenize", "code": "OK"}
    assert strict_server.metric("lengthmax_requests_total", **labels) == 1
