"""What a template sees of a request in OpenAI's shape. It must be what it would see in vLLM."""

import json

import pytest

from lengthmax import Tokenizer
from lengthmax.v1 import vocabulary_pb2 as pb
from support.vllm import chat_ids

KEYWORDS = ("tools", "documents", "enable_thinking", "reasoning_effort", "mood")
SHOWN = "".join(f", '{name}': {name} | default('unset')" for name in KEYWORDS)
ECHO = "{{ {'messages': messages" + SHOWN + "} | tojson }}"
# vLLM looks at a template's source to learn what it can take.
TEMPLATES = {
    "strings": ECHO,
    "parts": "{% for m in messages %}{% for part in m.content %}{% endfor %}{% endfor %}" + ECHO,
    "developers": "{% if messages[0].role == 'developer' %}{% endif %}" + ECHO,
}


@pytest.fixture(scope="module")
def seen(fleet):
    """The variables that one of `TEMPLATES` is given for a request."""
    only_bytes = Tokenizer.from_tokens([])
    for name, source in TEMPLATES.items():
        data = only_bytes.with_chat_template(source).to_bytes()
        fleet.stub.UploadVocabulary(pb.UploadVocabularyRequest(data=data, name=name))

    def seen(*messages, by="strings", **fields):
        return json.loads(bytes(chat_ids(fleet, messages or [user("hi")], model=by, **fields)))

    return seen


def message(role):
    return lambda content, **fields: {"role": role, "content": content, **fields}


system, developer, user, assistant, tool = map(
    message, ["system", "developer", "user", "assistant", "tool"]
)


def parts(*texts):
    return [{"type": "text", "text": text} for text in texts]


def call(arguments):
    return {"id": "c1", "type": "function", "function": {"name": "add", "arguments": arguments}}


@pytest.mark.parametrize(
    ("content", "as_string", "as_parts"),
    [
        ("one", "one", parts("one")),
        (None, "", []),
        (parts("one", "", "two"), "one\ntwo", parts("one", "", "two")),
        (["one", {"type": "input_text", "text": "two"}], "one\ntwo", parts("one", "two")),
    ],
)
def test_content_takes_the_form_that_the_template_reads(seen, content, as_string, as_parts):
    assert seen(user(content))["messages"] == [user(as_string)]
    assert seen(user(content), by="parts")["messages"] == [user(as_parts)]


def test_a_tools_result_is_always_a_string(seen):
    given = tool(parts("1", "2"), tool_call_id="c1")
    assert seen(given, by="parts")["messages"] == [tool("1\n2", tool_call_id="c1")]
    assert seen(tool(parts("1", "", "2")), by="parts")["messages"] == [tool("1\n\n2")]


def test_parts_keep_an_empty_text_and_the_callers_own_fields(seen):
    marked = [{"type": "text", "text": "hi", "lang": "en"}]
    kept = seen(user(marked), assistant(""), by="parts")["messages"]
    assert kept == [user(marked), assistant(parts(""))]


@pytest.mark.parametrize(
    ("given", "parsed"),
    [
        ('{"b": 1.5, "a": ["é", null]}', {"b": 1.5, "a": ["é", None]}),
        ({"a": 1}, {"a": 1}),
        *((broken, {}) for broken in ("", None, '{"a": ', "[1]")),
    ],
)
def test_a_calls_arguments_become_an_object(seen, given, parsed):
    messages = seen(assistant(None, tool_calls=[call(given)]))["messages"]
    assert json.dumps(messages) == json.dumps([assistant("", tool_calls=[call(parsed)])])


@pytest.mark.parametrize(
    ("given", "kept"),
    [
        (user("hi", name="Ada", unknown=1, tool_call_id="c1"), user("hi", name="Ada")),
        (assistant("hi", tool_calls=[], reasoning=None), assistant("hi")),
        (assistant(None, refusal="No."), assistant("No.")),
        (system("x-anthropic-billing-header: 1\nBe brief."), system("Be brief.")),
    ],
)
def test_the_fields_of_a_message(seen, given, kept):
    assert seen(given)["messages"] == [kept]


@pytest.mark.parametrize("field", ["reasoning", "reasoning_content"])
def test_reasoning_goes_by_every_name_that_templates_use(seen, field):
    names = dict.fromkeys(["reasoning", "reasoning_content", "thinking"], "Hm.")
    assert seen(assistant("hi", **{field: "Hm."}))["messages"] == [assistant("hi", **names)]


def test_the_developer_is_the_system_unless_the_template_knows_the_role(seen):
    assert seen(developer("a"), user("hi"))["messages"] == [system("a"), user("hi")]
    mixed = [system("a"), user("hi"), developer("b")]
    assert seen(*mixed)["messages"] == [system("a\n\nb"), user("hi")]
    roles = [kept["role"] for kept in seen(*mixed, by="developers")["messages"]]
    assert roles == ["system", "user", "developer"]


def test_a_tool_has_vllms_fields_in_vllms_order_and_its_schema_as_given(seen):
    schema = {"required": [], "type": "object", "properties": {"b": {}, "a": {}}}
    given = {"function": {"strict": True, "parameters": schema, "name": "add", "unknown": 1}}
    function = {"name": "add", "description": None, "parameters": schema, "strict": True}
    tools = seen(tools=[given])["tools"]
    assert json.dumps(tools) == json.dumps([{"type": "function", "function": function}])


@pytest.mark.parametrize(
    ("fields", "keywords"),
    [
        ({"chat_template_kwargs": {"mood": ["calm"]}}, {"mood": ["calm"]}),
        ({"chat_template_kwargs": {"mood": None}}, {"mood": "unset", "enable_thinking": "unset"}),
        ({"chat_template_kwargs": {"mood": "auto", "add_generation_prompt": 0}}, {"mood": "unset"}),
        ({"chat_template_kwargs": {"tools": [{"name": "add"}]}}, {"tools": [{"name": "add"}]}),
        ({"tools": []}, {"tools": None}),
        ({"documents": [{"text": "a"}]}, {"documents": [{"text": "a"}]}),
        ({"reasoning_effort": "low"}, {"reasoning_effort": "low", "enable_thinking": True}),
        ({"reasoning_effort": "none"}, {"reasoning_effort": "none", "enable_thinking": False}),
        (
            {"reasoning_effort": "low", "chat_template_kwargs": {"enable_thinking": False}},
            {"reasoning_effort": "low", "enable_thinking": False},
        ),
    ],
)
def test_keywords(seen, fields, keywords):
    variables = seen(**fields)
    assert {name: variables[name] for name in keywords} == keywords
