"""What a model's author does with an exported folder."""

import re

import pytest
from hypothesis import given
from hypothesis import strategies as st

from lengthmax import Tokenizer
from lengthmax.errors import InputError
from lengthmax.export import export
from lengthmax.export.formats.regexes import longest_match_regex
from lengthmax.huggingface.steps import from_byte_level, to_byte_level
from support.cli import run_cli
from support.exported import load

TOKENS = ["one of ", "one of the ", "the best", "<e", "né ", "東京"]


@pytest.fixture(params=["longest", "fewest", "words"])
def ours(request, tmp_path):
    tokenizer = Tokenizer.from_tokens(TOKENS, special_tokens=["<|user|>"], rule=request.param)
    export(tokenizer, tmp_path)
    return tokenizer


def test_special_tokens_have_their_roles(ours, tmp_path):
    theirs = load(tmp_path)
    assert (theirs.bos_token_id, theirs.eos_token_id) == (ours.bos_id, ours.eot_id)
    assert sorted(theirs.all_special_ids) == sorted(ours.special_tokens.values())
    assert theirs.decode([97, *ours.special_tokens.values()], skip_special_tokens=True) == "a"
    assert dict(theirs(["one of the ", "ab"], padding=True)) == {
        "input_ids": [[*ours.encode("one of the "), ours.pad_id], [97, 98]],
        "attention_mask": [[1, 0], [1, 1]],
    }


def test_split_special_tokens_makes_them_plain_text_as_ours_are(ours, tmp_path):
    text = "hi<eot>one of <|user|>"
    assert load(tmp_path).encode(text) == ours.encode(text, allowed_special="all")
    assert load(tmp_path, split_special_tokens=True).encode(text) == ours.encode(text)


def test_offsets_are_in_characters(ours, tmp_path):
    text = "né 東京one of "
    offsets = load(tmp_path)(text, return_offsets_mapping=True)["offset_mapping"]
    assert [text[start:end] for start, end in offsets] == ["né ", "東京", "one of "]


def test_it_survives_being_saved_with_a_model(ours, tmp_path):
    load(tmp_path).save_pretrained(tmp_path / "checkpoint")
    text = "one of the best in 東京 , né ."
    assert load(tmp_path / "checkpoint").encode(text) == ours.encode(text)


def test_bos_is_added_only_if_the_vocabulary_has_one(tmp_path):
    ours = Tokenizer.from_tokens(TOKENS, special_tokens=["<bos>"])
    export(ours, tmp_path)
    theirs = load(tmp_path)
    assert theirs.bos_token == "<bos>"
    assert theirs.encode("one of ") == ours.encode("one of ", add_bos=True)
    assert theirs.encode("one of ", add_special_tokens=False) == ours.encode("one of ")


@pytest.mark.parametrize("name", ["<é>", "<Ġ>"])
def test_a_special_token_they_would_misread_is_refused(name, tmp_path):
    with pytest.raises(InputError, match=name):
        export(Tokenizer.from_tokens(TOKENS, special_tokens=[name]), tmp_path / "out")
    assert not (tmp_path / "out").exists()


def test_command_writes_beside_a_models_files(tmp_path):
    ours = Tokenizer.from_tokens(TOKENS)
    ours.save(tmp_path / "vocab.json")
    (tmp_path / "weights").write_text("kept")
    run_cli("export", tmp_path / "vocab.json", "--format", "transformers", "--output", tmp_path)
    assert load(tmp_path).encode("one of the best") == ours.encode("one of the best")
    assert (tmp_path / "weights").read_text() == "kept"


def test_command_names_a_missing_vocabulary(tmp_path):
    result = run_cli("export", tmp_path / "absent.json", "--output", tmp_path / "out", status=1)
    assert b"absent.json" in result.stderr


def test_the_alphabet_reads_back():
    every_byte = bytes(range(256))
    assert from_byte_level(to_byte_level(every_byte)) == every_byte
    assert to_byte_level(b" a\n") == "ĠaĊ"


@given(st.sets(st.text("ab.\\", min_size=2, max_size=5)), st.text("ab.\\", min_size=1))
def test_the_regex_matches_the_longest_word(words, text):
    longest = max((word for word in words if text.startswith(word)), key=len, default=text[0])
    assert re.match(longest_match_regex(words), text)[0] == longest
