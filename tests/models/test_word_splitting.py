"""The engine's own code for the usual byte-level patterns splits words where the regexes do.

A real vocabulary hides most wrong splits, because it has no merge that would cross them. So each
model's pre-tokenizer is given a vocabulary in which any two neighbouring characters merge.
"""

import json
import random
from functools import cache
from itertools import product

import pytest
import tokenizers
from tokenizers import models, normalizers, pre_tokenizers

from lengthmax import Tokenizer
from lengthmax.huggingface.steps import to_byte_level
from support.models import reference
from support.unicode import all_characters, in_runs, jumbles, varied_characters

PATTERNS = ["smollm2", "digits", "llama3", "qwen", "o200k", "tekken", "deepseek"]


def pre_tokenizer(name):
    if name == "digits":
        digits = pre_tokenizers.Digits(individual_digits=True)
        return pre_tokenizers.Sequence([digits, pre_tokenizer("smollm2")])
    return reference(name).backend_tokenizer.pre_tokenizer


@cache
def telltale_model():
    letters = to_byte_level(bytes(range(256)))
    last_bytes, first_bytes = letters[:0xC0], letters[:0x80] + letters[0xC2:0xF5]
    merges = list(product(last_bytes, first_bytes))
    random.Random(0).shuffle(merges)
    tokens = [*letters, *map("".join, merges)]
    return models.BPE({token: id for id, token in enumerate(tokens)}, merges)


def assert_same_splits(name, texts, normalizer=None):
    theirs = tokenizers.Tokenizer(telltale_model())
    theirs.pre_tokenizer, theirs.normalizer = pre_tokenizer(name), normalizer
    theirs.decoder = tokenizers.decoders.ByteLevel()
    ours = Tokenizer.from_bytes(theirs.to_str().encode())
    expected = theirs.encode_batch_fast(texts)
    wrong = [text for text, e in zip(texts, expected, strict=True) if ours.encode(text) != e.ids]
    assert not wrong, f"{len(wrong)} texts differ, such as {json.dumps(min(wrong, key=len))}"


@pytest.mark.parametrize("name", PATTERNS)
def test_every_code_point(name):
    """One that is put in the wrong class makes or loses a split beside its neighbours."""
    assert_same_splits(name, in_runs(all_characters(), 128))


@pytest.mark.parametrize("name", ["digits", "o200k", "deepseek"])
def test_characters_beside_letters_digits_and_signs(name):
    """Between them, these three patterns ask all that any asks of a character."""
    assert_same_splits(name, in_runs("".join(f"a{c}B{c}1 {c}!" for c in varied_characters()), 128))


@pytest.mark.parametrize("name", PATTERNS)
def test_jumbles(name):
    short = jumbles(5000, seed=name)
    long = ["".join(texts) for texts in in_runs(short[:2000], 200)]
    runs = [f"a{piece * 300}{end}" for piece in " \n1aA'東" for end in ("", "a", " ", "\n")]
    assert_same_splits(name, short + long + runs)


def test_text_that_nfc_changes():
    texts = [f"e{character}\u0323" for character in varied_characters()[:20_000]]
    assert_same_splits("qwen", texts + jumbles(2000), normalizers.NFC())
