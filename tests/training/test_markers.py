"""Special tokens that the corpus spells are cut out before anything is counted."""

import random
import re

import pytest
from hypothesis import given
from hypothesis import strategies as st

from lengthmax import train
from lengthmax.training.packing import without_markers

MARKERS = ["<|im_start|>", "<|im_end|>"]


def chats(paragraphs):
    return [
        f"<|im_start|>user\n{question}<|im_end|>\n<|im_start|>assistant\n{answer}<|im_end|><eot>"
        for question, answer in zip(paragraphs[::2], paragraphs[1::2], strict=False)
    ]


@pytest.mark.parametrize("extending", [False, True])
def test_no_token_is_learned_from_inside_or_across_a_marker(paragraphs, extending):
    base = train(texts=["abab"], vocab_size=261, special_tokens=MARKERS) if extending else None
    declared = [] if extending else MARKERS
    tokenizer = train(
        texts=chats(paragraphs), vocab_size=1000, special_tokens=declared, extend=base
    )
    learned = [token.decode() for token in tokenizer.learned_tokens()]
    between = "\0".join(re.split(r"<\|im_\w+\|>|<eot>", "\0".join(chats(paragraphs))))
    assert [token for token in learned if token not in between] == []
    assert "assistant\n" in "".join(learned)


def test_markers_do_not_make_one_document_many():
    text = "<|im_end|>".join(["a secret of one chat"] * 50)
    with pytest.warns(UserWarning, match="too little text"):
        tokenizer = train(
            texts=[text, "xyxy", "xyxy"], vocab_size=400, special_tokens=MARKERS, min_documents=2
        )
    assert set(b"".join(tokenizer.learned_tokens())) == set(b"xy")


def test_a_marker_is_found_where_a_long_document_is_divided():
    """Long documents are divided at spaces, and these markers hold the only ones."""
    rng = random.Random(0)
    text = "[END OF TURN]".join("".join(rng.choices("ab", k=2000)) for _ in range(1200))
    tokenizer = train(texts=[text], vocab_size=300, special_tokens=["[END OF TURN]"])
    assert set(b"".join(tokenizer.learned_tokens())) == set(b"ab")


@given(st.text("<>ab", max_size=40), st.data())
def test_cutting_does_not_depend_on_the_chunks_or_the_pieces(text, data):
    expected = re.sub("<ab>|<b>", lambda found: "#" * len(found[0]), text)
    cuts = sorted(data.draw(st.sets(st.integers(0, len(text)))))
    edges = zip([0, *cuts], [*cuts, len(text)], strict=True)
    chunks = [text[start:stop].encode() + b"\xfe" for start, stop in edges]
    cut = b"".join(without_markers(chunks, ["<b>", "<ab>"]))
    kept = [after for before, after in zip(b"".join(chunks), cut, strict=True) if before != 0xFE]
    assert bytes(kept).replace(b"\xfe", b"#").decode() == expected


def test_a_corpus_of_markers_alone_teaches_nothing():
    with pytest.warns(UserWarning, match="too little text"):
        assert train(texts=["<eot><pad>" * 100], vocab_size=300).learned_tokens() == []
