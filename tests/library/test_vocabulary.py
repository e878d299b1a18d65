import json
import pickle
from pathlib import Path

import pytest

from lengthmax import InputError, Tokenizer, VocabularyError

FIXTURE = Path(__file__).parents[1] / "fixtures" / "vocabulary-v1.json"


def test_a_version_1_file_gives_the_same_ids_for_ever():
    tokenizer = Tokenizer.load(FIXTURE)
    assert tokenizer.id == "63c1526141d7ccc827c3d8a207505258"
    assert tokenizer.special_tokens == {"<eot>": 256, "<pad>": 257, "<bos>": 258}
    assert tokenizer.encode('one of the "東京"\n') == [260, 261, 262, 263]
    assert tokenizer.to_bytes() == FIXTURE.read_bytes()


def test_a_stored_pickle_loads():
    stored = pickle.loads(FIXTURE.with_name("tokenizer-b72b77b.pickle").read_bytes())
    assert stored == Tokenizer.load(FIXTURE)


@pytest.mark.parametrize(
    ("version", "kind", "rule"),
    [
        ("v1", "lengthmax", "longest"),
        ("v2", "lengthmax", "words"),
        ("v3-template", "lengthmax", "words"),
        ("v3-huggingface", "huggingface", "huggingface"),
        ("v4-phrases", "huggingface", "huggingface"),
    ],
)
def test_kind_and_rule(version, kind, rule):
    tokenizer = Tokenizer.load(FIXTURE.with_name(f"vocabulary-{version}.json"))
    assert (tokenizer.kind, tokenizer.rule) == (kind, rule)


def test_saving_and_pickling_keep_everything(tmp_path):
    tokens = ["\0\x7f", "\\\u2028", "🙂", "x" * 255]
    tokenizer = Tokenizer.from_tokens(tokens, special_tokens=["<é>"], rule="fewest")
    tokenizer.save(tmp_path / "v.json")
    for copy in Tokenizer.load(tmp_path / "v.json"), pickle.loads(pickle.dumps(tokenizer)):
        assert (copy, copy.rule, copy.vocab_size) == (tokenizer, "fewest", 263)
        assert [copy.token_bytes(id).decode() for id in range(259, 263)] == tokens
    assert [path.name for path in tmp_path.iterdir()] == ["v.json"]


def test_a_special_token_that_is_not_unicode_is_refused():
    with pytest.raises(InputError, match="position 1"):
        Tokenizer.from_tokens([], special_tokens=["<\udce9>"])


def test_the_id_covers_all_that_decides_the_output():
    variants = [
        Tokenizer.from_tokens(["ab", "cde"]),
        Tokenizer.from_tokens(["abc", "de"]),
        Tokenizer.from_tokens(["cde", "ab"]),
        Tokenizer.from_tokens(["cde"], special_tokens=["ab"]),
        Tokenizer.from_tokens(["ab", "cde"], rule="fewest"),
    ]
    assert len({variant.id for variant in variants}) == len(variants)


def test_reformatting_a_file_changes_nothing():
    compact = json.dumps(json.loads(FIXTURE.read_bytes()), sort_keys=True)
    assert Tokenizer.from_bytes(compact.encode("utf-8-sig")) == Tokenizer.load(FIXTURE)


def test_no_cut_or_changed_byte_goes_unnoticed():
    sound = FIXTURE.read_bytes().rstrip()
    for at in range(len(sound)):
        with pytest.raises(VocabularyError, match="cut short"):
            Tokenizer.from_bytes(sound[:at])
        with pytest.raises(VocabularyError):
            Tokenizer.from_bytes(sound[:at] + bytes([sound[at] ^ 1]) + sound[at + 1 :])


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (FIXTURE.read_bytes().replace(b"one of", b"two of"), "does not match its checksum"),
        (b'{"format": "lengthmax-vocabulary", "version": 5, "new": 1}', "version 5.*upgrade"),
        (b'{"version": "1.0", "tokens": {}}', "not a lengthmax vocabulary"),
        (b"\x1f\x8b\x08", "not a lengthmax vocabulary"),
    ],
)
def test_a_bad_file_is_named_with_the_cause(tmp_path, content, message):
    (tmp_path / "bad.json").write_bytes(content)
    with pytest.raises(VocabularyError, match=f"bad.json: .*{message}"):
        Tokenizer.load(tmp_path / "bad.json")


@pytest.mark.parametrize(
    ("tokens", "message"),
    [
        (["ab", "ab"], "tokens 258 and 259 are spelled the same"),
        (["<eot>"], "tokens 256 and 258"),
        (["a"], "token 258 has length 1"),
        (["a" * 256], "token 258 has length 256"),
        ([b"a\xc3"], "whole UTF-8 characters"),
    ],
)
def test_invalid_tokens_are_refused(tokens, message):
    with pytest.raises(VocabularyError, match=message):
        Tokenizer.from_tokens(tokens)


def test_a_vocabulary_with_too_many_states_is_refused():
    with pytest.raises(VocabularyError, match="fewer or shorter tokens"):
        Tokenizer.from_tokens(f"{number} ".ljust(255, "x") for number in range(17_000))


def test_the_bundled_vocabulary(speeches):
    tokenizer = Tokenizer.default()
    assert tokenizer.vocab_size == 50_000
    assert tokenizer.count(speeches[-1]) < len(speeches[-1].split()) * 1.1


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16-le", "utf-16-be", "utf-32-le"])
def test_a_file_that_windows_saved_again_is_read(encoding):
    data = ("\ufeff" + FIXTURE.read_text(encoding="utf-8").replace("\n", "\r\n")).encode(encoding)
    assert Tokenizer.from_bytes(data).to_bytes() == FIXTURE.read_bytes()
    with pytest.raises(VocabularyError, match="damaged"):
        Tokenizer.from_bytes(data[:-21])
