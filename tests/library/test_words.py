"""The `words` rule, and its format version. Never regenerate the fixture."""

import hashlib
import json
import sys
import unicodedata
from pathlib import Path

import pytest

from lengthmax import IncrementalEncoder, Tokenizer, VocabularyError
from lengthmax.words import JOIN, WHITE_SPACE, WORD_CHARACTERS, is_word_character, spans_words
from support.cli import run_cli

FIXTURE = Path(__file__).parents[1] / "fixtures" / "vocabulary-v2.json"


@pytest.fixture(scope="module")
def tokenizer():
    return Tokenizer.load(FIXTURE)


def pieces(tokenizer, text, **options):
    return "|".join(tokenizer.decode([id]) for id in tokenizer.encode(text, **options))


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        (" is a", " is a"),
        (" is a cat", " is a| |c|a|t"),
        (" is a.", " is a|."),
        (" is apt", " is| a|p|t"),
        (" is a1", " is| a|1"),
        (" is a_", " is| a|_"),
        (" is aé", " is| a|é"),
        (" is a東", " is a|東"),
        (" isle", " is|l|e"),
        (" is a,b", " is a,|b"),
        (" и не", " и не"),
        (" и нет", " и| не|т"),
        ("東 京東", "東 京|東"),
    ],
)
def test_a_token_of_several_words_does_not_end_inside_one(tokenizer, text, expected):
    assert pieces(tokenizer, text) == expected


def test_a_special_token_a_segment_and_a_broken_character_are_edges(tokenizer):
    whole = tokenizer.encode(" is a")
    assert tokenizer.encode(" is aEND", allowed_special="all")[:1] == whole
    assert tokenizer.encode(" is aEND")[:1] != whole
    assert tokenizer.encode([" is a", "pt"])[:1] == whole
    assert tokenizer.encode(b" is a\xc3")[:1] == whole


def test_a_token_stays_pending_until_the_next_character_is_whole(tokenizer):
    encoder = IncrementalEncoder(tokenizer)
    assert encoder.push(" и не") + encoder.push(b"\xd1") == []
    assert encoder.push(b"\x82") + encoder.finish() == tokenizer.encode(" и нет")


def test_the_tables_never_change():
    tables = json.dumps([WORD_CHARACTERS, WHITE_SPACE]).encode()
    assert hashlib.sha256(tables).hexdigest()[:16] == "80dd8e3a8b52fa28"


@pytest.mark.parametrize(
    "script",
    ["LATIN", "GREEK", "CYRILLIC", "ARMENIAN", "HEBREW", "ARABIC", "DEVANAGARI", "TAMIL", "HANGUL"],
)
def test_the_letters_of_scripts_with_spaces_are_word_characters(script):
    old = unicodedata.ucd_3_2_0  # the same in every Python
    letters = [
        char for char in map(chr, range(0x10000)) if old.category(char) in ("Ll", "Lu", "Lo")
    ]
    ours = [char for char in letters if old.name(char, "").startswith(f"{script} ")]
    assert ours
    assert [char for char in ours if not is_word_character(char)] == []


def test_punctuation_and_scripts_without_spaces_are_not():
    assert not any(map(is_word_character, " \n.,'’-—«»×÷،؟।。東あカกລកက🙂"))


def test_white_space_is_unicodes():
    spaces = {char for char in map(chr, range(sys.maxunicode + 1)) if spans_words(f"a{char}b")}
    assert spaces == {char for char in map(chr, range(0x4000)) if char.isspace()} - set(
        "\x1c\x1d\x1e\x1f"
    )


def test_a_version_2_file_gives_the_same_ids_for_ever(tokenizer):
    assert (tokenizer.id, tokenizer.to_bytes()) == (
        "b2fda5064e6138a9858cd751ff4ca2f9",
        FIXTURE.read_bytes(),
    )
    assert tokenizer.encode(" is a is apt и нет") == [261, 259, 260, 112, 116, 265, 266, 264]


@pytest.mark.parametrize(("rule", "version"), [("longest", 1), ("fewest", 1), ("words", 2)])
def test_a_file_has_the_oldest_version_that_knows_its_rule(rule, version):
    file = json.loads(Tokenizer.from_tokens(["a b"], rule=rule).to_bytes())
    assert file["version"] == version
    with pytest.raises(VocabularyError, match="does not go with its rule"):
        Tokenizer.from_bytes(json.dumps({**file, "version": 3 - version}).encode())


def test_the_bundled_model_vocabulary_never_changes_and_keeps_its_promises():
    model = Tokenizer.bundled("model")
    assert (model.id, model.rule, model.vocab_size) == (
        "126e4d368daea9b6b7c24dbcf5ffc048",
        "words",
        50_000,
    )
    assert not any(JOIN.search(token.decode()) for token in model.learned_tokens())
    assert model.tokenize(", there is nothing").pieces()[-1].endswith(b" nothing")
    assert model.tokenize(" is apparently").pieces()[-1].endswith(b" apparently")
    printed = run_cli("encode", "--vocab", "model", "Answer: A").stdout.split()
    assert list(map(int, printed)) == model.encode("Answer:") + model.encode(" A")
