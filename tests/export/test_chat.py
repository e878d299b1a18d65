"""What a chat model needs of an export: its template, its EOS, and joins that hold."""

import json
import sys

import pytest

from lengthmax import Tokenizer
from lengthmax.errors import InputError
from lengthmax.export import ExportWarning, export
from support.cli import run_cli
from support.exported import CHAT_TEMPLATE, MARKERS, load

pytestmark = pytest.mark.filterwarnings("error::lengthmax.export.ExportWarning")

OURS = Tokenizer.from_tokens(["one of", " The", "user"], special_tokens=MARKERS, rule="words")
CHAT = [{"role": "user", "content": "Who?"}, {"role": "assistant", "content": "one of us"}]


def each_turn(body):
    return "{% for m in messages %}" + body + "{% endfor %}"


def warnings_of(folder, tokenizer=OURS, **options):
    warnings = []
    export(tokenizer, folder, on_warning=warnings.append, **options)
    return warnings


def test_command_writes_a_template_that_transformers_applies(tmp_path):
    OURS.save(tmp_path / "vocab.json")
    (tmp_path / "chat.jinja").write_text(CHAT_TEMPLATE, encoding="utf-8-sig")
    arguments = ["--chat-template", tmp_path / "chat.jinja", "--output", tmp_path / "out"]
    result = run_cli("export", tmp_path / "vocab.json", *arguments)
    assert (b"chat_template.jinja" in result.stdout, result.stderr) == (True, b"")

    load(tmp_path / "out").save_pretrained(tmp_path / "checkpoint")
    text = "<|turn|>user\nWho?<|over|><|turn|>assistant\none of us<|over|>"
    for theirs in load(tmp_path / "out"), load(tmp_path / "checkpoint"):
        ids = theirs.apply_chat_template(CHAT)["input_ids"]
        assert ids == OURS.encode(text, allowed_special="all")
        assert (theirs.bos_token, theirs.eos_token) == ("<eot>", "<|over|>")
        assert sorted(theirs.all_special_ids) == sorted(OURS.special_tokens.values())


@pytest.mark.parametrize(
    ("template", "given", "expected"),
    [
        (each_turn("<|turn|>{{ m.content }}\n<|over|>\n") + "<|turn|>", None, "<|over|>"),
        (
            each_turn("{{ m.content }}{{ '<|over|>' if loop.first else '<|turn|>' }}"),
            None,
            "<|turn|>",
        ),
        (each_turn("<|turn|>{{ m.content + eos_token }}"), None, "<eot>"),
        (each_turn("{{ m.content }}<|over|>") + "{{ eos_token }}", None, "<eot>"),
        (
            each_turn("{{ m|tojson(indent=1) }}{{ strftime_now('%Y') }}<|over|>{% continue %}"),
            None,
            "<|over|>",
        ),
        (CHAT_TEMPLATE, "<eot>", "<eot>"),
        (None, "<|over|>", "<|over|>"),
    ],
)
def test_eos_is_what_ends_the_assistants_turn(template, given, expected, tmp_path):
    export(OURS, tmp_path, chat_template=template, eos_token=given)
    assert load(tmp_path).eos_token == expected


@pytest.mark.parametrize(
    ("template", "warning"),
    [
        (each_turn("<|im_start|>{{ m.content }}<eot>"), "'<|im_start|>', which this vocabulary"),
        (each_turn("<|turn|>{{ m.content }}\n"), "will not learn to stop"),
        (each_turn("{{ raise_exception('system first') }}"), "(system first), and EOS is <eot>"),
        ("{{ messages.__class__.__name__ }}", "undefined value"),
        (
            each_turn("{{ m.role }}: {{ m.content }}<eot>")
            + "{{ 'assistant: ' if add_generation_prompt }}",
            "assistant: ', which is no join",
        ),
    ],
)
def test_a_template_that_suits_badly_is_written_with_a_warning(template, warning, tmp_path):
    (given,) = warnings_of(tmp_path, chat_template=template)
    assert warning in given
    assert load(tmp_path).chat_template == template


def test_the_template_is_checked_without_jinja(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "jinja2", None)
    assert warnings_of(tmp_path, chat_template=CHAT_TEMPLATE) == []
    assert json.loads((tmp_path / "tokenizer_config.json").read_text())["eos_token"] == "<|over|>"


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"chat_template": "\n{% for m in messages %}"}, "^the chat template is invalid at line 2"),
        ({"chat_template": "{{ messages|shout }}"}, "the filter `shout` is unknown"),
        ({"chat_template": "{% block a %}{{ messages }}{% endblock %}"}, "unknown statement block"),
        ({"chat_template": "{{ messages }}{% break %}"}, "'break' must be placed inside a loop"),
        ({"chat_template": "{{ messages }}\ud800"}, "surrogate"),
        ({"chat_template": ""}, "never uses `messages`"),
        ({"chat_template": "chat.jinja"}, "a file as a Path"),
        ({"chat_template": '{"chat_template": "{{ messages }}"}'}, "is JSON"),
        ({"chat_template": CHAT_TEMPLATE, "format": "tokenizers"}, "no place for a chat template"),
        ({"eos_token": "user"}, "'user' is not a special token"),
    ],
)
def test_bad_options_are_refused_before_anything_is_written(options, cause, tmp_path):
    with pytest.raises(InputError, match=cause):
        export(OURS, tmp_path / "out", **options)
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize(
    ("content", "cause"),
    [(b"{{ messages }}\xff", b"not UTF-8"), (b" " * 2**21, b"has over"), (None, b"chat.jinja")],
    ids=["binary", "huge", "absent"],
)
def test_command_names_a_bad_template_file(content, cause, tmp_path):
    if content:
        (tmp_path / "chat.jinja").write_bytes(content)
    arguments = ["--chat-template", tmp_path / "chat.jinja", "--output", tmp_path / "out"]
    assert cause in run_cli("export", "default", *arguments, status=1).stderr


def test_another_template_is_set_aside_and_not_lost(tmp_path):
    (tmp_path / "chat_template.jinja").write_text("their own")
    (tmp_path / "chat_template.jinja.bak").write_text("older")
    (warning,) = warnings_of(tmp_path, chat_template=CHAT_TEMPLATE)
    assert "chat_template.jinja.bak1" in warning
    assert (tmp_path / "chat_template.jinja.bak").read_text() == "older"
    assert (tmp_path / "chat_template.jinja.bak1").read_text() == "their own"
    assert warnings_of(tmp_path, chat_template=CHAT_TEMPLATE) == []


def test_a_template_can_be_taken_from_the_folder_itself(tmp_path):
    (tmp_path / "chat_template.jinja").write_text(CHAT_TEMPLATE)
    export(OURS, tmp_path, chat_template=tmp_path / "chat_template.jinja")
    assert load(tmp_path).chat_template == CHAT_TEMPLATE


def test_other_files_are_left_alone_and_named(tmp_path):
    theirs = {"chat_template.jinja": CHAT_TEMPLATE, "added_tokens.json": '{"<extra>": 5000}'}
    for name, text in theirs.items():
        (tmp_path / name).write_text(text)
    (warning,) = warnings_of(tmp_path)
    assert "chat_template.jinja, added_tokens.json" in warning
    assert {name: (tmp_path / name).read_text() for name in theirs} == theirs
    assert load(tmp_path).chat_template == CHAT_TEMPLATE


@pytest.mark.parametrize("marker", ["<|im_end|>", "<end_of_turn>", "[/INST]"])
def test_the_markers_of_other_models_are_warned_of(marker, tmp_path):
    assert repr(marker) in warnings_of(tmp_path, chat_template=marker + CHAT_TEMPLATE)[0]


@pytest.mark.parametrize("token", ["\nThe", ": A", "a. ", "? ", "! I", "\n東"])
def test_a_token_that_holds_a_join_is_warned_of(token, tmp_path):
    with pytest.warns(ExportWarning, match="1 of its tokens.*prefix.*--preset model") as caught:
        export(Tokenizer.from_tokens(["of the", token]), tmp_path)
    assert repr(token) in str(caught[0].message)
    assert caught[0].filename == __file__


def test_tokens_beside_a_join_and_special_tokens_are_not(tmp_path):
    tokens = ["\n\n", "\n  a", ".\n", ":)", ", a", " A:", "3.1"]
    assert warnings_of(tmp_path, Tokenizer.from_tokens(tokens, special_tokens=["A: "])) == []


def test_command_warns_of_the_default_vocabulary(tmp_path):
    result = run_cli("export", "default", "--output", tmp_path)
    assert result.stderr.startswith(b"Warning: this vocabulary can break joins")
    assert len(result.stdout.splitlines()) == 2
