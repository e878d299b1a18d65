"""The `words` rule in the regex engine of the real library."""

import json

import pytest
import tokenizers
from hypothesis import given, settings
from hypothesis import strategies as st

from lengthmax import Tokenizer
from lengthmax.errors import InputError
from lengthmax.export import export
from lengthmax.export.formats.vocabulary import vocabulary_pipeline
from support.cli import run_cli
from support.exported import load
from support.samples import AWKWARD, CODE, MULTILINGUAL

# Word characters of one, two and three bytes; others of one to four; white space of one to three.
LETTERS = "aaé한.×東🙂  \n\xa0\u3000"
CHARACTERS = [chr(point) for point in range(0x10100) if not 0xD800 <= point < 0xE000]


def assert_same_ids(ours, texts):
    tokens, specials = ours.learned_tokens(), list(ours.special_tokens)
    pipeline = vocabulary_pipeline(tokens, specials, ours.rule, "transformers")
    theirs = tokenizers.Tokenizer.from_str(json.dumps(pipeline))
    for text in texts:
        assert theirs.encode(text).ids == ours.encode(text, allowed_special="all")


@settings(max_examples=200)
@given(st.text(LETTERS, min_size=2, max_size=40), st.data())
def test_any_vocabulary_and_text(text, data):
    spans = st.tuples(st.integers(0, len(text) - 2), st.integers(2, 6))
    tokens = sorted({text[start : start + size] for start, size in data.draw(st.lists(spans))})
    pieces = data.draw(st.lists(st.sampled_from([*tokens, *LETTERS, "<eot>"])))
    assert_same_ids(Tokenizer.from_tokens(tokens, rule="words"), [text, "".join(pieces)])


def test_every_character_after_a_token():
    ours = Tokenizer.from_tokens(["a b"], rule="words")
    assert_same_ids(ours, ["".join(f"a b{character}" for character in CHARACTERS)])


def test_every_character_at_the_end_of_a_token():
    tokens = [f"a {character}" for character in CHARACTERS]
    assert_same_ids(Tokenizer.from_tokens(tokens, rule="words"), ["b".join(tokens)])


def test_a_special_token_is_an_edge_only_where_it_is_recognised(tmp_path):
    ours = Tokenizer.from_tokens([" is a", " is"], special_tokens=["END"], rule="words")
    export(ours, tmp_path)
    text = " is aEND"
    assert load(tmp_path).tokenize(text) == ["ĠisĠa", "END"]
    assert load(tmp_path, split_special_tokens=True).encode(text) == ours.encode(text)


def test_the_bundled_vocabulary_for_models(tmp_path, speeches):
    assert run_cli("export", "model", "--output", tmp_path).stderr == b""
    ours, theirs = Tokenizer.bundled("model"), load(tmp_path)
    hard = [", there is nothing", " is apparently", "Which is even?\nA. 2\nB. 3\nAnswer: A"]
    for text in [*hard, *MULTILINGUAL, *AWKWARD, CODE, *speeches[-3:]]:
        ids = theirs.encode(text)
        assert (ids, theirs.decode(ids)) == (ours.encode(text), text)


def test_the_tokenizers_format_is_refused(tmp_path):
    with pytest.raises(InputError, match="'tokenizers' cannot express the rule 'words'"):
        export(Tokenizer.from_tokens(["a b"], rule="words"), tmp_path / "out", "tokenizers")
    assert not (tmp_path / "out").exists()
