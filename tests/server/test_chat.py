"""EncodeChat, and a model's own tokenizer behind the other calls."""

import json
import random

import pytest

from lengthmax import Tokenizer
from lengthmax.v1 import tokenizer_pb2 as pb
from support.calls import refusal
from support.samples import MULTILINGUAL
from support.server import running_server
from support.tiny_tokenizers import tiny_model_folder

RUNAWAYS = """\
{%- if mode == 'steps' %}{% for a in range(99999) %}{% for b in range(99999) %}{% endfor %}{% endfor %}
{%- elif mode == 'memory' %}{% set ns = namespace(s='ab') %}
    {%- for a in range(64) %}{% set ns.s = ns.s + ns.s %}{% endfor %}
{%- elif mode == 'depth' %}{% macro down() %}{{ down() }}{% endmacro %}{{ down() }}
{%- elif mode == 'long' %}{% for a in range(99999) %}a{% endfor %}
{%- endif %}"""  # noqa: E501


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tiny_model_folder(tmp_path_factory.mktemp("model"), "byte_fallback")


@pytest.fixture(scope="module")
def tok(folder):
    return Tokenizer.load(folder)


@pytest.fixture(scope="module")
def stub(folder):
    # The cache is small enough for turns to be evicted.
    with running_server("--vocab", folder, "--chat-cache-bytes", 20_000) as server:
        yield server.stub


def chat(messages, **fields):
    return pb.EncodeChatRequest(messages_json=json.dumps(messages), **fields)


def user(content):
    return [{"role": "user", "content": content}]


def test_a_growing_conversation_keeps_the_librarys_ids(stub, tok):
    rng, messages = random.Random(0), []
    for _ in range(120):
        said = " ".join(rng.choices([*MULTILINGUAL, "<|im_end|>", "Hello, world! " * 9], k=2))
        messages = [*messages[-rng.randrange(1, 40) :], *user(said)]
        sanitize = rng.random() < 0.5
        reply = stub.EncodeChat(chat(messages, sanitize_control_tokens=sanitize))
        assert reply.ids == tok.encode_chat(messages, sanitize_control_tokens=sanitize)
    assert (reply.vocabulary_id, reply.text) == (tok.id, "")


def test_every_field_reaches_the_template(stub, tok):
    for fields, arguments in [
        ({"tools_json": '[{"z": 1.0, "a": 1}]'}, {"tools": [{"z": 1.0, "a": 1}]}),
        ({"keywords_json": '{"opening": "So"}'}, {"opening": "So"}),
        ({"add_generation_prompt": False}, {"add_generation_prompt": False}),
        ({"continue_final_message": True}, {"continue_final_message": True}),
    ]:
        reply = stub.EncodeChat(chat(user("hi "), return_text=True, **fields))
        assert (
            reply.text == tok.render_chat(user("hi "), **arguments) != tok.render_chat(user("hi "))
        )


@pytest.mark.parametrize(
    ("request_", "cause"),
    [
        (pb.EncodeChatRequest(), "`messages` must be a list"),
        (pb.EncodeChatRequest(messages_json="[{"), "`messages_json`"),
        (pb.EncodeChatRequest(messages_json="[" * 100_000), "`messages_json`"),
        (chat(user("hi"), keywords_json="[]"), "keywords must be an object"),
        (chat([{"role": "cat", "content": ""}]), "there is no role cat"),
        (chat(user([{"type": "input_audio"}])), "input_audio"),
    ],
)
def test_a_bad_chat_is_an_invalid_argument(stub, request_, cause):
    assert cause in refusal("INVALID_ARGUMENT", stub.EncodeChat, request_).details()


def test_a_runaway_template_is_stopped_and_a_long_one_is_not(tmp_path):
    Tokenizer.from_tokens([]).with_chat_template(RUNAWAYS).save(tmp_path / "runaway.json")
    with running_server("--vocab", tmp_path / "runaway.json") as server:
        for mode in ("steps", "memory", "depth"):
            request = chat(user(""), keywords_json=json.dumps({"mode": mode}))
            refusal("INVALID_ARGUMENT", server.stub.EncodeChat, request)
        reply = server.stub.EncodeChat(chat(user(""), keywords_json='{"mode": "long"}'))
        assert reply.ids == [ord("a")] * 99_999


def test_the_details_of_an_encoding_are_the_librarys(stub, tok):
    text = "Hello, né 東京 🙂 world<|im_end|>"
    options = {"add_special_tokens": True, "allow_all_special": True, "pieces": True}
    options |= {"offsets": 2, "truncation": {"max_tokens": 9, "side": 2}}
    expected = tok.tokenize(text, allowed_special="all", add_special_tokens=True).truncate(
        9, "left"
    )
    one = stub.Encode(pb.EncodeRequest(text=text, options=options))
    batch = stub.EncodeBatch(pb.EncodeBatchRequest(texts=["", text], options=options))
    for reply in (one, batch.results[1]):
        assert (reply.ids, reply.pieces) == (expected.ids.tolist(), expected.pieces())
        assert [*map(list, zip(reply.starts, reply.ends, strict=True))] == (
            expected.offsets("chars").tolist()
        )
        assert reply.cut.ids == expected.cut.ids.tolist()


def test_only_the_first_token_of_a_stream_loses_its_space(stub, tok):
    ids = tok.encode("one of the best")

    def streamed(first, rest):
        requests = [
            pb.DecodeStreamRequest(**first),
            *(pb.DecodeStreamRequest(ids=[i]) for i in rest),
        ]
        return "".join(reply.text for reply in stub.DecodeStream(iter(requests)))

    assert stub.Decode(pb.DecodeRequest(ids=ids)).text == "one of the best"
    assert streamed({"stop": ["e b"]}, ids) == "one of th"
    assert streamed({"prompt_ids": ids[:1]}, ids[1:]) == " of the best"


@pytest.mark.parametrize(
    ("fields", "code", "cause"),
    [
        ({"data": b"a\xff"}, "INVALID_ARGUMENT", "not UTF-8 at byte 1"),
        ({"options": {"stable_prefix": True}}, "INVALID_ARGUMENT", "needs a Length-MAX"),
        ({"text": "a" * (2**24 + 1)}, "OUT_OF_RANGE", "16,777,216"),
    ],
)
def test_what_a_models_tokenizer_cannot_take_is_refused(stub, fields, code, cause):
    assert cause in refusal(code, stub.Encode, pb.EncodeRequest(**fields)).details()
