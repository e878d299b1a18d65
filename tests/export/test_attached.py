"""Exporting a vocabulary that has a chat template attached."""

import pytest

from lengthmax import Tokenizer
from lengthmax.export import ExportWarning, export
from support.exported import CHAT_TEMPLATE, MARKERS, load

OURS = Tokenizer.from_tokens(["one of", "user"], special_tokens=MARKERS, rule="fewest")
CHAT = [{"role": "user", "content": "Who?"}, {"role": "assistant", "content": "one of us"}]
NAMING = "{{ bos_token }}{% for m in messages %}{{ m.content + eos_token }}{% endfor %}"


@pytest.mark.parametrize(
    ("template", "named_tokens"),
    [
        (CHAT_TEMPLATE, {}),
        (NAMING, {}),
        (NAMING, {"bos_token": "<|turn|>", "eos_token": "<|over|>"}),
    ],
    ids=["markers", "eot", "named"],
)
def test_transformers_lays_out_a_chat_as_we_do(tmp_path, template, named_tokens):
    attached = OURS.with_chat_template(template, **named_tokens)
    export(attached, tmp_path)
    theirs = load(tmp_path).apply_chat_template(CHAT, add_generation_prompt=True)
    assert theirs["input_ids"] == attached.encode_chat(CHAT)


def test_another_template_wins(tmp_path):
    export(OURS.with_chat_template(NAMING), tmp_path, chat_template=CHAT_TEMPLATE)
    assert (tmp_path / "chat_template.jinja").read_text() == CHAT_TEMPLATE


def test_a_format_with_no_place_for_it_says_so(tmp_path):
    with pytest.warns(ExportWarning, match="chat template was left out"):
        written = export(OURS.with_chat_template(CHAT_TEMPLATE), tmp_path, "tokenizers")
    assert [path.name for path in written] == ["tokenizer.json"]
