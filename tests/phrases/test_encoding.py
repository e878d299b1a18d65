"""A model's tokenizer with phrases on top."""

import hashlib
import json
import pickle
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from lengthmax import DecodeStream, InputError, Tokenizer, VocabularyError
from support.phrases import awkward_texts, base_folder, naive_encoder
from support.tiny_tokenizers import tiny_model_folder

FIXTURE = Path(__file__).parents[1] / "fixtures" / "vocabulary-v4-phrases.json"


def pieces(tok, text):
    return [tok.token_bytes(id).decode() for id in tok.encode(text)]


def test_ids_are_those_of_a_naive_encoder(extended):
    tok, naive = extended.tok, naive_encoder(extended.theirs, extended.tok)
    used = set()
    for text in awkward_texts():
        ids = tok.encode(text, allowed_special="all")
        assert ids == naive(text), text
        assert tok.tokenize(text, allowed_special="all").ids.tolist() == ids, text
        assert tok.expand(ids) == extended.theirs.encode(text).ids, text
        used.update(id for id in ids if id >= tok.base.vocab_size)
    assert len(used) > len(tok.phrases) / 2


@given(st.data())
def test_expanding_gives_the_bases_ids(extended, data):
    tok = extended.tok
    text = "".join(data.draw(st.lists(st.sampled_from(tok.phrases) | st.text(max_size=3))))
    ids, own = tok.encode(text), tok.base.encode(text)
    assert tok.expand(ids) == own
    assert tok.decode_bytes(ids) == tok.base.decode_bytes(own)


def test_a_phrase_alone_is_one_token_with_an_id_after_the_old_ones(extended):
    tok, base = extended.tok, Tokenizer.load(extended.folder)
    assert tok.base == base != tok
    assert tok.encode_batch(tok.phrases) == [[id] for id in range(base.vocab_size, tok.vocab_size)]
    old = range(base.vocab_size)
    assert list(map(tok.token_bytes, old)) == list(map(base.token_bytes, old))
    assert (tok.special_tokens, tok.chat_template) == (base.special_tokens, base.chat_template)


def test_a_phrase_matches_only_whole_words(base):
    tok = base.with_phrases([" of the", " of the people", ", and"])
    assert pieces(tok, " of the people of the") == [" of the people", " of the"]
    for text in (" of their", "!, and", " of\0 the", ",\0 and"):
        assert tok.encode(text) == base.encode(text)


def test_a_long_text_has_phrases_across_the_chunks_that_it_is_split_in(base):
    tok = base.with_phrases([" a a a"])
    assert tok.encode(" a" * 30_000) == [base.vocab_size] * 10_000


def test_offsets_streams_and_ready_ids(base):
    tok = base.with_phrases([" of the", " né 東京"])
    text = "one of the né 東京"
    encoding = tok.tokenize(text)
    spans = encoding.offsets("chars")[-2:]
    assert [text[start:end] for start, end in spans] == [" of the", " né 東京"]
    stream = DecodeStream(tok)
    assert "".join(stream.push(id) for id in encoding.ids) == text
    assert tok.encode([" of", base.encode(" the")]) == base.encode(" of the")


@pytest.mark.parametrize("sanitize", [False, True])
def test_chats_expand_to_the_bases(extended, sanitize):
    tok, saved = extended.tok, 0
    for text in awkward_texts()[:100]:
        chat = [{"role": "user", "content": text}]
        ids = tok.encode_chat(chat, sanitize_control_tokens=sanitize)
        own = tok.base.encode_chat(chat, sanitize_control_tokens=sanitize)
        assert tok.expand(ids) == own, text
        saved += len(own) - len(ids)
    assert saved > 0


def test_expand_takes_what_decode_takes(base):
    tok = base.with_phrases([" of the"])
    assert tok.expand(np.array([5, base.vocab_size])) == [5, *base.encode(" of the")]
    with pytest.raises(InputError, match=f"{tok.vocab_size}.*index 1"):
        tok.expand([5, tok.vocab_size])
    ours = Tokenizer.from_tokens([" of the"])
    assert (ours.expand([258]), ours.phrases, ours.base) == ([258], (), ours)


@pytest.mark.parametrize(
    ("design", "phrases", "fault"),
    [
        ("gpt2", [" of the", " of the"], "occurs twice"),
        ("gpt2", [" the"], "one of the model's own tokens"),
        ("gpt2", [" zqxj"], "one of the model's own tokens"),
        ("gpt2", [""], "is empty"),
        ("gpt2", ["a<|im_end|>"], "holds an added token"),
        ("gpt2", ["a<|tools|>"], "holds an added token"),
        ("gpt2", [" a\0"], "a byte that the model lacks"),
        ("gpt2", [" a cafe\u0301"], "normalize"),
        ("gpt2", [" a" * 128], "longer than a token may be"),
        ("digits", [" in 19"], "before that looks for words"),
        ("prefix_space", [", and"], "normalize"),
    ],
)
def test_what_cannot_be_a_phrase(tmp_path, design, phrases, fault):
    with pytest.raises(VocabularyError, match=fault):
        Tokenizer.load(base_folder(tmp_path, design)).with_phrases(phrases)


@pytest.mark.parametrize(
    ("kind", "name"),
    [("unigram", "Unigram"), ("wordpiece", "WordPiece"), ("byte_fallback", "SentencePiece")],
)
def test_other_kinds_of_tokenizer_are_refused_by_name(tmp_path, kind, name):
    with pytest.raises(InputError, match=f"need a byte-level BPE.*{name}"):
        Tokenizer.load(tiny_model_folder(tmp_path, kind)).with_phrases([" of the"])


def test_other_mistakes(base):
    with pytest.raises(InputError, match="Length-MAX vocabulary"):
        Tokenizer.from_tokens([]).with_phrases([" of the"])
    with pytest.raises(TypeError, match="not a single str"):
        base.with_phrases(" of the")


def test_the_id_and_the_file_cover_the_phrases(base):
    tok = base.with_phrases([" of the", " in the"])
    others = [base, base.with_phrases([" in the", " of the"]), tok.with_chat_template("x")]
    assert len({tok, *others}) == 4
    assert others[2].phrases == tok.phrases
    assert pickle.loads(pickle.dumps(tok)) == tok
    assert [json.loads(it.to_bytes())["version"] for it in (tok, tok.base)] == [4, 3]
    for old, new in [(b'" in the"', b'" to the"'), (b'"version": 4', b'"version": 3')]:
        with pytest.raises(VocabularyError, match="damaged"):
            Tokenizer.from_bytes(tok.to_bytes().replace(old, new))


def test_a_file_of_version_4_keeps_its_ids():
    tok = Tokenizer.load(FIXTURE)
    assert (tok.id, tok.encode("one of the tone of then")) == (
        "c62badc0c7806ebd3b6172af39dde890",
        [5, 4, 1, 12, 13, 8, 11, 4],
    )
    assert tok.to_bytes() == FIXTURE.read_bytes()
    recipe = "phrases [{},{},null]\n" + json.dumps([tok.base.id, tok.phrases], separators=",:")
    assert tok.id == hashlib.sha256(recipe.encode()).hexdigest()[:32]
