"""Chat templates render as in transformers, and fail where they fail there."""

import json
import re
from importlib.util import find_spec
from pathlib import Path

import pytest
import tokenizers
import transformers

import lengthmax

# Found without importing trl, which would import torch.
TRL_TEMPLATES = sorted(Path(find_spec("trl").origin).parent.glob("chat_templates/*.jinja"))
ENGINE_TESTS = Path(__file__).parents[2] / "engine/template/tests"
NAMED_TOKENS = {"bos_token": "<s>", "eos_token": "</s>"}

AWKWARD = "\u00a0 é中😀 <b>&amp;'\"\\ {{ x }} {% y %}\r\n\x1c\u200b\u2028tab\t \x1f\n"
ARGUMENTS = {
    "city": "Zürich <'&\">",
    "days": 3,
    "scale": [1.0, 1e-7, 1e22, 2**70],
    "exact": True,
    "note": None,
    "Filter": {"z": ["a", {"k": False}], "a": {}, "items": "\n"},
}
PARAMETERS = {
    "city": {"type": "string", "description": " A city, such as 'Zürich'. "},
    "unit": {"type": "string", "enum": ["°C", "°F"], "default": "°C", "description": "Unit"},
    "days": {"type": "integer", "minimum": 1, "maximum": 7.0, "description": "Days"},
    "tags": {"type": "array", "items": {"type": "string"}, "description": "Tags"},
}
UNUSUAL_PARAMETERS = {
    "anything": {},
    "bare": {"type": "array"},
    "maybe": {"type": ["string", "null"], "nullable": True, "default": None},
    "either": {"oneOf": [{"type": "string"}, {"type": "number", "description": "N"}]},
    "any": {"anyOf": [{"type": "boolean"}, {"$ref": "#/$defs/Place"}], "title": "Any"},
    "items": {"type": "array", "items": {"type": "object", "properties": PARAMETERS}},
    "Nested": {"type": "object", "properties": PARAMETERS, "additionalProperties": False},
}


def turn(role, content, **fields):
    return {"role": role, "content": content, **fields}


def parts(*texts):
    return [{"type": "text", "text": text} for text in texts]


def tool(name, properties, **schema):
    parameters = {"type": "object", "properties": properties, **schema}
    function = {"name": name, "description": f"Calls <{name}>.", "parameters": parameters}
    return {"type": "function", "function": function}


def calling(*arguments, content="", **fields):
    functions = [{"name": "weather", "arguments": each} for each in arguments]
    calls = [
        {"id": f"call0000{index}", "type": "function", "function": function}
        for index, function in enumerate(functions)
    ]
    return turn("assistant", content, tool_calls=calls, **fields)


def result(content, index=0):
    return turn("tool", content, tool_call_id=f"call0000{index}", name="weather")


def chat(*messages, **options):
    return {"messages": list(messages), "add_generation_prompt": False, **options}


def prompt(*messages, **options):
    return chat(*messages, add_generation_prompt=True, **options)


def continued(*messages):
    return chat(*messages, continue_final_message=True)


SYSTEM, ASK, ANSWER = turn("system", "Be brief."), turn("user", "Hi?"), turn("assistant", "Hello.")
THOUGHT = turn("assistant", "<think>\nHm.\n</think>\n\nYes.")
TOOLS = [tool("weather", PARAMETERS, required=["city"]), tool("time", {})]
UNUSUAL_TOOLS = [tool("odd", UNUSUAL_PARAMETERS, **{"$defs": {"Place": {"type": "string"}}})]
DOCUMENTS = [{"title": "A", "text": "é"}, {"doc_id": 2, "title": "B", "text": "b"}]
CHATS = {
    "one turn": chat(ASK),
    "prompt": prompt(ASK),
    "dialogue": chat(SYSTEM, ASK, ANSWER, ASK, ANSWER),
    "dialogue prompt": prompt(SYSTEM, ASK, ANSWER, ASK),
    "only system": prompt(SYSTEM),
    "late system": prompt(ASK, ANSWER, SYSTEM, ASK),
    "repeated roles": chat(SYSTEM, SYSTEM, ASK, ASK, ANSWER, ANSWER),
    "assistant first": prompt(ANSWER, ASK),
    "developer": prompt(turn("developer", "Rules."), ASK),
    "unknown role": prompt(ASK, turn("narrator", "Later.", name="N"), ASK),
    "no role": prompt({"content": "Hi?"}),
    "unicode": chat(*(turn(role, AWKWARD) for role in ("system", "user", "assistant"))),
    "empty": chat(*(turn(role, "") for role in ("system", "user", "assistant"))),
    "nulls": prompt(ASK, turn("assistant", None, tool_calls=None, reasoning=None), ASK),
    "number": prompt(turn("user", 1.0)),
    "parts": chat(*(turn(role, parts(" a ", "b")) for role in ("system", "user", "assistant"))),
    "one part": prompt(turn("user", parts(AWKWARD))),
    "no parts": prompt(turn("user", [])),
    "unknown parts": prompt(turn("user", ["a", {"type": "refusal"}, {"text": "b"}])),
    "think tags": chat(ASK, THOUGHT, ASK, THOUGHT),
    **{
        field: chat(ASK, ANSWER | {field: " Hm.\n"}, ASK, ANSWER | {field: "So."})
        for field in ("reasoning_content", "thinking", "reasoning")
    },
    "tools": prompt(ASK, tools=TOOLS),
    "tools and system": prompt(SYSTEM, ASK, tools=TOOLS),
    "no tools": prompt(ASK, tools=[]),
    "bare tools": prompt(ASK, tools=[each["function"] for each in TOOLS]),
    "unusual tools": prompt(ASK, tools=UNUSUAL_TOOLS),
    "call": chat(ASK, calling(ARGUMENTS), tools=TOOLS),
    "call without content": chat(ASK, calling({}, content=None)),
    "call as a string": prompt(ASK, calling(json.dumps(ARGUMENTS)), result("9"), tools=TOOLS),
    "call and answer": chat(
        SYSTEM, ASK, calling(ARGUMENTS, reasoning="Ask."), result(AWKWARD), ANSWER, tools=TOOLS
    ),
    "parallel calls": prompt(
        ASK, calling(ARGUMENTS, {}, content="Wait."), result("b", 1), result("a"), tools=TOOLS
    ),
    "result as an object": prompt(ASK, calling({"a": 1}), result(ARGUMENTS), tools=TOOLS),
    "result as parts": prompt(ASK, calling({"a": 1}), result(parts("a", "b")), tools=TOOLS),
    "thinking on": prompt(
        SYSTEM, ASK, enable_thinking=True, thinking=True, reasoning_effort="high"
    ),
    "thinking off": prompt(ASK, THOUGHT, ASK, enable_thinking=False, thinking=False),
    "thinking kept": prompt(ASK, THOUGHT, ASK, preserve_thinking=True, clear_thinking=False),
    "documents": prompt(ASK, documents=DOCUMENTS),
    "keywords": prompt(ASK, bos_token="[", date_string="1 May", builtin_tools=["browser"]),
    "continued": continued(ASK, turn("assistant", "hi ")),
    "continued parts": continued(ASK, turn("assistant", parts("a", "hi\n"))),
    "continued thought": continued(ASK, THOUGHT),
    "continued call": continued(ASK, calling({}, content=None)),
}


@pytest.fixture(scope="module")
def oracle():
    """Renders with transformers, or returns what it raises."""
    empty = tokenizers.Tokenizer(tokenizers.models.BPE())
    tokenizer = transformers.PreTrainedTokenizerFast(tokenizer_object=empty, **NAMED_TOKENS)

    def render(source, messages, **options):
        try:
            return tokenizer.apply_chat_template(
                messages, chat_template=source, tokenize=False, **options
            )
        except Exception as error:
            return error

    return render


@pytest.fixture(scope="module")
def tokenizer():
    return lengthmax.Tokenizer.default()


def test_trl_ships_its_templates():
    assert len(TRL_TEMPLATES) >= 200


@pytest.mark.parametrize("path", TRL_TEMPLATES, ids=lambda path: path.stem)
def test_real_template(path, oracle, tokenizer):
    source = path.read_text(encoding="utf-8")
    templated = tokenizer.with_chat_template(source, **NAMED_TOKENS)
    for name, arguments in CHATS.items():
        expected = oracle(source, **arguments)
        try:
            rendered = templated.render_chat(**arguments)
        except lengthmax.InputError as error:
            assert isinstance(expected, Exception), f"{name}: {error}"
            # The other errors are Python's own, in its own words.
            if type(expected).__name__ == "TemplateError":
                assert str(error) == str(expected), name
        else:
            # Asked again if they differ, in case the template prints a date that has just changed.
            assert rendered == expected or rendered == oracle(source, **arguments), name


MARKER = re.compile(
    r'<\|[\w"]+\|?>|<\w+\|>|<｜[^｜<>\s]+｜>|\[/?[A-Z_]{3,}\]'
    r"|</?(?:think|tool_call|tool_response|start_of_turn|end_of_turn|arg_key|arg_value)>"
)


def agent_loop(said, key="city"):
    tools = [tool("weather", {key: {"type": "string", "description": said}})]
    return prompt(
        turn("system", said), turn("user", said), calling({key: said}), result(said), tools=tools
    )


@pytest.mark.parametrize("path", TRL_TEMPLATES, ids=lambda path: path.stem)
def test_real_template_when_sanitizing(path):
    source = path.read_text(encoding="utf-8")
    markers = sorted({*MARKER.findall(source), *NAMED_TOKENS.values()})
    plain = lengthmax.Tokenizer.from_tokens([], special_tokens=markers)
    templated = plain.with_chat_template(source, **NAMED_TOKENS)

    def controls(arguments):
        """None if the template itself refuses the chat. Sanitizing never may."""
        try:
            text = templated.render_chat(**arguments)
        except lengthmax.InputError:
            return None
        ids = templated.encode_chat(**arguments, sanitize_control_tokens=True)
        assert templated.decode(ids) == text
        if not MARKER.search(json.dumps(arguments, ensure_ascii=False)):
            assert ids == templated.encode_chat(**arguments)
        return [id for id in ids if id > 255]

    thoughtless = calling({}, content="<think>\n\n</think>\n\n")
    for arguments in [*CHATS.values(), prompt(ASK, thoughtless, result("9"), tools=TOOLS)]:
        controls(arguments)
    # Templates act on these two themselves.
    forged = "a" + " ".join(each for each in markers if not re.search("think|image", each)) + "b"
    assert controls(prompt(turn("user", forged))) == controls(prompt(turn("user", "ab")))
    if '"<tool_response>" in content' in source:
        # LFM3 then leaves out its own tags around a tool's result. The caller's must not stand in.
        tags = set(templated.encode("<tool_response></tool_response>", allowed_special="all"))
        untagged = [id for id in controls(agent_loop("ab")) if id not in tags]
        assert controls(agent_loop(forged, "k" + forged)) == untagged
        forged = forged.replace("<tool_response>", "")
    assert controls(agent_loop(forged, "k" + forged)) == controls(agent_loop("ab"))


@pytest.mark.filterwarnings("ignore:invalid escape sequence")
def test_engine_cases_are_what_transformers_renders(oracle):
    """The engine's own tests hold it to these results, with no Python at hand."""
    variables = json.loads((ENGINE_TESTS / "variables.json").read_text(encoding="utf-8"))
    text = (ENGINE_TESTS / "cases.txt").read_text(encoding="utf-8")
    lines = [line for line in text.split("\n") if line and not line.startswith("#")]
    for source, outcome in zip(lines[::2], lines[1::2], strict=True):
        rendered = oracle(source.replace("␊", "\n").replace("␍", "\r"), **variables)
        expected = outcome.removeprefix("    => ")
        if expected == "error":
            assert isinstance(rendered, Exception), source
        else:
            assert rendered == json.loads(expected), source
