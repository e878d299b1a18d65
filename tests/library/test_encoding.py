from itertools import pairwise

import pytest
from hypothesis import given
from hypothesis import strategies as st

from lengthmax import InputError, Tokenizer
from support.strategies import texts, tokenizers

special_options = st.fixed_dictionaries({"add_bos": st.booleans(), "add_eot": st.booleans()})


def own_ids(encoding):
    return [id for id in encoding.ids.tolist() if id != 256]


def test_offsets_in_either_unit():
    encoding = Tokenizer.from_tokens(["né ", "東京"]).tokenize("né 東京 🙂", add_eot=True)
    assert encoding.offsets("bytes").tolist()[:4] == [[0, 4], [4, 10], [10, 11], [11, 12]]
    assert encoding.offsets("chars").tolist() == [[0, 3], [3, 5], [5, 6], *[[6, 7]] * 4, [7, 7]]
    assert encoding.pieces()[-2:] == [b"\x82", b"<eot>"]
    with pytest.raises(InputError, match="'bytes' or 'chars'"):
        encoding.offsets("words")


def test_offsets_count_ready_ids_and_special_tokens_as_they_are_spelled():
    encoding = Tokenizer.from_tokens(["ab"]).tokenize(["é<eot>", [258]], allowed_special="all")
    assert encoding.source == "é<eot>ab".encode()
    assert encoding.offsets("chars").tolist() == [[0, 1], [0, 1], [1, 6], [6, 8]]


@given(tokenizers, texts)
def test_offsets_slice_out_the_pieces(tokenizer, text):
    encoding, source = tokenizer.tokenize(text), text.encode()
    character_at = [index for index, character in enumerate(text) for _ in character.encode()]
    spans = encoding.offsets("bytes").tolist()
    assert [source[start:end] for start, end in spans] == encoding.pieces()
    assert b"".join(encoding.pieces()) == source
    expected = [[character_at[start], character_at[end - 1] + 1] for start, end in spans]
    assert encoding.offsets("chars").tolist() == expected


@given(tokenizers, texts, st.integers(2, 40), st.sampled_from(["left", "right"]), special_options)
def test_truncation_loses_nothing_silently(tokenizer, text, limit, side, options):
    whole = tokenizer.tokenize(text, **options)
    kept = whole.truncate(limit, side)
    assert min(limit - 3, len(whole)) <= len(kept) == len(kept.ids) <= limit
    assert (
        kept.ids.tolist() == [256] * options["add_bos"] + own_ids(kept) + [256] * options["add_eot"]
    )
    assert (kept.cut is None) == (len(whole) <= limit)
    if kept.cut is not None:
        first, second = (kept, kept.cut) if side == "right" else (kept.cut, kept)
        assert own_ids(first) + own_ids(second) == own_ids(whole)
        assert first.text.decode() + second.text.decode() == text
        assert text[slice(*kept.cut.span("chars"))] == kept.cut.text.decode()


@given(tokenizers, texts, st.integers(1, 12), st.integers(0, 11), special_options)
def test_windows_cover_the_text(tokenizer, text, room, overlap, options):
    overlap %= room
    limit = room + sum(options.values())
    whole = tokenizer.tokenize(text, **options)
    windows = whole.windows(limit, overlap)
    assert all(len(window) <= limit for window in windows)
    assert (windows[0].span()[0], windows[-1].span()[1]) == whole.span()
    for first, second in pairwise(windows):
        assert first.span()[0] < second.span()[0] <= first.span()[1] < second.span()[1]
        shared = [start for start, end in second.offsets() if start < end <= first.span()[1]]
        assert len(shared) <= overlap
    if not overlap:
        assert [id for window in windows for id in own_ids(window)] == own_ids(whole)
    if room >= 4:
        assert all(window.text.decode() == text[slice(*window.span("chars"))] for window in windows)


def test_windows_overlap():
    windows = Tokenizer.from_tokens([]).tokenize("abcdefg").windows(4, overlap=2)
    assert [window.text for window in windows] == [b"abcd", b"cdef", b"efg"]


def test_bytes_that_are_not_text_can_be_cut():
    encoding = Tokenizer.from_tokens([]).tokenize(b"\x80" * 20)
    assert [len(window) for window in encoding.windows(8)] == [8, 8, 4]
    assert len(encoding.truncate(10, "left")) == 10


def test_limits_that_leave_no_room_are_refused():
    encoding = Tokenizer.default().tokenize("some text", add_bos=True, add_eot=True)
    with pytest.raises(InputError, match="at least 2 to leave room"):
        encoding.truncate(1)
    with pytest.raises(InputError, match="at least 3"):
        encoding.windows(2)
    with pytest.raises(InputError, match="overlap must be from 0 to 1"):
        encoding.windows(4, overlap=2)
