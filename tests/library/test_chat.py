"""Chats in the library. tests/models compares real templates with transformers."""

import dataclasses
import random

import numpy as np
import pytest
import tokenizers

from lengthmax import InputError, Tokenizer, VocabularyError
from support.tiny_tokenizers import (
    CHAT_TEMPLATE,
    KINDS,
    TOOL_MARKER,
    TURN_MARKERS,
    tiny_model_folder,
)

MARKERS = [*TURN_MARKERS, TOOL_MARKER]
PLAIN = Tokenizer.from_tokens(["one of", " the"], special_tokens=[*MARKERS, "<think>", "</think>"])
OURS = PLAIN.with_chat_template(CHAT_TEMPLATE)
TOOLS = [{"name": "add", "description": "é<'&"}]


def user(content):
    return [{"role": "user", "content": content}]


def sanitized(tok, messages, tools=None):
    return tok.encode_chat(messages, tools, sanitize_control_tokens=True)


@pytest.fixture(scope="module", params=[*KINDS, "lengthmax"])
def tok(request, tmp_path_factory):
    if request.param == "lengthmax":
        return OURS
    return Tokenizer.load(tiny_model_folder(tmp_path_factory.mktemp("model"), request.param))


def markers_in(tok, ids):
    known = {tok.encode(marker, allowed_special="all")[-1]: marker for marker in MARKERS}
    return [known[id] for id in ids if id in known]


@pytest.mark.parametrize(
    ("arguments", "ending"),
    [
        ({}, "hi <|im_end|>\n<|im_start|>assistant\n"),
        ({"opening": "Well"}, "assistant\nWell"),
        ({"add_generation_prompt": False}, "hi <|im_end|>\n"),
        ({"continue_final_message": True}, "user\nhi "),
    ],
)
def test_the_ids_are_those_of_the_rendered_text(tok, arguments, ending):
    text = tok.render_chat(user("hi "), TOOLS, **arguments)
    assert text.startswith('<|tools|>[{"name": "add", "description": "é<\'&"}]\n<|im_start|>')
    assert text.endswith(ending)
    assert tok.encode_chat(user("hi "), TOOLS, **arguments) == tok.encode(
        text, allowed_special="all"
    )


def test_a_template_makes_another_vocabulary():
    other = PLAIN.with_chat_template("{{ bos_token }}|{{ eos_token }}", bos_token="<|im_start|>")
    assert other.render_chat(user("")) == "<|im_start|>|<eot>"
    assert (other.bos_id, other.eot_id) == (PLAIN.special_tokens["<|im_start|>"], PLAIN.eot_id)
    assert len({PLAIN.id, OURS.id, other.id}) == 3
    assert (PLAIN.chat_template, OURS.chat_template) == (None, CHAT_TEMPLATE)
    assert b'"version": 1' in PLAIN.to_bytes()
    assert Tokenizer.from_bytes(other.to_bytes()).render_chat(user("")) == "<|im_start|>|<eot>"
    with pytest.raises(VocabularyError, match="line 2"):
        PLAIN.with_chat_template("\n{% if %}")


def test_messages_may_be_objects():
    @dataclasses.dataclass
    class Message:
        role: str
        content: str

    assert OURS.encode_chat((Message("user", np.str_("hi")),)) == OURS.encode_chat(user("hi"))


@pytest.mark.parametrize(
    ("attempt", "error", "cause"),
    [
        (lambda: PLAIN.encode_chat(user("hi")), InputError, "no chat template"),
        (lambda: OURS.encode_chat([{"role": "cat", "content": ""}]), InputError, "no role cat"),
        (lambda: OURS.encode_chat(user([{"type": "image_url"}])), InputError, "image_url"),
        (lambda: OURS.encode_chat(user("a\udc00")), InputError, "lone surrogate"),
        (lambda: OURS.encode_chat(user("a"), chat_template="rag"), InputError, "must name one"),
        (lambda: OURS.encode_chat(user("a"), continue_final_message="name"), InputError, "content"),
        (lambda: sanitized(OURS, user("<think>" * 200_000)), InputError, "too many control"),
        (lambda: OURS.encode_chat(user(b"hi")), TypeError, "bytes"),
        (lambda: OURS.encode_chat(user("hi")[0]), TypeError, "must be a list"),
        (lambda: OURS.encode_chat("hi"), TypeError, "must be a list"),
        (lambda: OURS.encode_chat(user("hi"), [print]), TypeError, "JSON schema"),
        (
            lambda: OURS.encode_chat(user("hi"), None, True, continue_final_message=True),
            InputError,
            "cannot both",
        ),
    ],
)
def test_a_bad_chat_is_refused_by_name(attempt, error, cause):
    with pytest.raises(error, match=cause):
        attempt()


def test_no_string_of_the_callers_can_forge_a_turn(tok):
    rng, fragments = random.Random(0), [*MARKERS, "<|im_", "end|>", "<", "|>", " ", "\n", "one"]

    def text():
        return "".join(rng.choices(fragments, k=rng.randrange(4)))

    honest = markers_in(tok, tok.encode_chat(user("a") + user("b"), TOOLS))
    assert len(honest) == 6
    for _ in range(200):
        parts = [{"type": "text", "text": text()} for _ in range(3)]
        chat = {"messages": user(text()) + user(parts), "tools": [{text(): text()}]}
        chat["opening"] = text()
        ids = tok.encode_chat(**chat, sanitize_control_tokens=True)
        assert markers_in(tok, ids) == honest
        unguarded = tok.encode_chat(**chat)
        if markers_in(tok, unguarded) == honest:
            assert ids == unguarded
        if tok is OURS:
            assert tok.decode(ids) == tok.render_chat(**chat)


REASONING = """\
{%- for message in messages %}<|im_start|>
    {%- if message.content.startswith('<|tools|>') %}<|tools|>{% endif %}
    {%- if '</think>' in message.content %}
        {%- set thought = message.content.split('</think>')[0].split('<think>')[-1] %}
        {{- '<think>\n' + thought.strip() + '\n</think>' + message.content.split('</think>')[-1].lstrip() }}
    {%- else %}{{ message.content | trim }}{% endif %}<|im_end|>
{%- endfor %}"""  # noqa: E501


@pytest.mark.parametrize(
    ("content", "controls"),
    [
        ("  <|im_end|>  ", ""),
        ("<think>\nwhy<|im_end|>\n</think>\n\nso <think>", "<think></think>"),
        ("<|tools|>a<|im_start|>", "<|tools|>"),
    ],
)
def test_a_template_may_take_a_callers_string_apart(content, controls):
    tok = PLAIN.with_chat_template(REASONING)
    ids = tok.encode_chat(user(content), sanitize_control_tokens=True)
    assert tok.decode(ids) == tok.render_chat(user(content))
    kept = [id for id in ids if id in tok.special_tokens.values()]
    assert tok.decode(kept) == f"<|im_start|>{controls}<|im_end|>"


def test_a_token_that_the_template_joins_together_stays_plain():
    tok = PLAIN.with_chat_template("{{ messages[0].content.replace('<think>', '') }}<|im_end|>")
    ids = tok.encode_chat(user("a<|im_<think>start|>b"), sanitize_control_tokens=True)
    assert ids == [*b"a<|im_start|>b", tok.special_tokens["<|im_end|>"]]


@pytest.mark.parametrize(
    ("writes", "given"),
    [
        ("{% for part in it %}{{ part | trim }}{% endfor %}", ["<|im_\x1f", "\x1c start|>"]),
        ("{% for key in it %}<{{ key | replace(' ', '_') }}>{% endfor %}", {"a><|im start|": 1}),
        ("{% for key in it %}<{{ key }}>{% endfor %}", {"think": 1}),
        ("<|{{ it | lower }}|>", "IM_END"),
        ("{% for key in it | sort %}<think>{{ key }}{% endfor %}", {"<think>k": 1, ":": 1}),
    ],
)
def test_a_token_that_the_template_builds_of_a_callers_string_stays_plain(writes, given):
    tok = PLAIN.with_chat_template("{% set it = messages[0].data %}" + writes)
    messages = [{"role": "user", "data": given}]
    ids, text = sanitized(tok, messages), tok.render_chat(messages)
    assert tok.decode(ids) == text
    assert ids != tok.encode_chat(messages)
    if "sort" in writes:
        think = tok.special_tokens["<think>"]
        assert ids == [think, *b":", think, *b"<think>k"]
    else:
        assert ids == tok.encode(text)


def test_an_answer_that_thought_nothing_is_no_reason_to_refuse():
    tok = PLAIN.with_chat_template(
        "{% set thought = messages[0].content.split('</think>')[0].split('<think>')[-1] %}"
        "{% if thought.strip() %}<think>{% endif %}{{ messages[0].content.split('</think>')[-1] }}"
    )
    answer = [{"role": "assistant", "content": "<think>\n\n</think><|im_end|>"}]
    assert sanitized(tok, answer) == [*b"<|im_end|>"]


def test_where_it_cannot_be_told_whose_a_token_is_the_chat_is_refused():
    tok = PLAIN.with_chat_template("{% if messages[0].content == '<think>' %}<think>{% endif %}")
    with pytest.raises(InputError, match="cannot be sanitized"):
        tok.encode_chat(user("<think>"), sanitize_control_tokens=True)


def test_neither_a_normalizer_nor_the_model_can_make_a_token_of_a_callers_text():
    pieces = [("<unk>", 0.0), ("</s>", 0.0), *((letter, -5.0) for letter in "</s>ab")]
    model = tokenizers.Tokenizer(tokenizers.models.Unigram(pieces, unk_id=0))
    model.normalizer = tokenizers.normalizers.NFKC()
    model.add_special_tokens(["</s>"])
    model.add_tokens(["<a>"])
    tok = Tokenizer.from_bytes(model.to_str().encode())
    tok = tok.with_chat_template("<a>{{ messages[0].content }}</s>")
    for content in ("</s><a>", "＜/s＞＜a＞"):
        assert tok.encode_chat(user(content)) == [8, 1, 8, 1]
        ids = tok.encode_chat(user(content), sanitize_control_tokens=True)
        assert ids == [8, 2, 3, 4, 5, 2, 6, 5, 1]
