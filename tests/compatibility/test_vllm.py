import pytest

from support.vllm import HEADER, RENDER_CHAT, RENDER_COMPLETION, get, post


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
    ("/tokenize", {}, 400, "`prompt` is required"),
    ("/tokenize", {"prompt": ["a"]}, 400, "`prompt` must be a string"),
    ("/tokenize", {"prompt": "a\udc00b"}, 400, "position 1"),
    ("/tokenize", {"prompt": "a", "add_special_tokens": "no"}, 400, "`add_special_tokens`"),
    ("/tokenize", {"prompt": "a", "model": "absent"}, 404, "absent"),
    ("/tokenize", {"prompt": "a", "model": "org/model"}, 404, "org/model"),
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


@pytest.mark.parametrize(
    ("path", "body", "method"),
    [
        (RENDER_CHAT, {"messages": [{"role": "user", "content": "hi"}]}, "http.render_chat"),
        (RENDER_COMPLETION, {"prompt": "hi"}, "http.render_completion"),
        ("/tokenizer_info", None, "http.tokenizer_info"),
        ("/v1/models", None, "http.models"),
    ],
)
def test_the_routers_routes_want_the_token_and_are_counted(strict_server, path, body, method):
    def status(token):
        headers = {"Authorization": f"Bearer {token}"}
        if body is None:
            return get(strict_server, path, headers)[0]
        return post(strict_server, path, body, headers)[0]

    assert (status("wrong"), status("sesame")) == (401, 200)
    for code in ("UNAUTHENTICATED", "OK"):
        assert strict_server.metric("lengthmax_requests_total", method=method, code=code) == 1


def test_rendered_tokens_are_counted(fleet):
    before = fleet.metric("lengthmax_tokens_total", operation="encode")
    request = {"model": "templated", "messages": [{"role": "user", "content": "Hello" * 9_000}]}
    ids = post(fleet, RENDER_CHAT, request)[1]["token_ids"]
    assert fleet.metric("lengthmax_tokens_total", operation="encode") == before + len(ids)


def test_what_llm_d_probes_for_and_can_do_without_is_not_found(fleet):
    """On any other status it would not fall back to the route for chats."""
    assert fleet.http("/v1/messages/render", b"{}")[0] == 404
