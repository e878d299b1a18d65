import pytest
from hypothesis import given
from hypothesis import strategies as st

from lengthmax import Tokenizer
from lengthmax.v1 import tokenizer_pb2 as pb
from support import strategies
from support.calls import ENCODE, Feed, refusal
from support.server import shared_server

TEXTS = [
    "",
    "a , b .",
    " lead\r\n\ttrail \0 ",
    "ne\u0301 ␣ Ġ",
    "hi<eot>",
    "né 東京 🙂",
    "z" * 300_000,
]
MIXED = "one of the né 東京 🙂 in the end of the day"


def encode(stub, text="", **options):
    return stub.Encode(pb.EncodeRequest(text=text, options=pb.EncodeOptions(**options)))


def encode_batch(stub, texts, **options):
    request = pb.EncodeBatchRequest(texts=texts, options=pb.EncodeOptions(**options))
    return stub.EncodeBatch(request).results


def test_the_bundled_vocabulary_serves_a_16_mb_prompt(speeches):
    stub, text = shared_server().stub, ("".join(speeches) * 2)[: 16 << 20]
    reply = stub.Encode(pb.EncodeRequest(text=text))
    assert reply.vocabulary_id == Tokenizer.default().id
    assert reply.ids == Tokenizer.default().encode(text)
    assert stub.Decode(pb.DecodeRequest(ids=reply.ids)).text == text


@pytest.mark.parametrize("text", TEXTS, ids=range(len(TEXTS)))
def test_text_round_trips_with_the_ids_of_the_library(stub, small, text):
    reply = stub.Encode(pb.EncodeRequest(text=text))
    assert reply == pb.EncodeResponse(ids=small.encode(text), vocabulary_id=small.id)
    decoded = stub.Decode(pb.DecodeRequest(ids=reply.ids, vocabulary=reply.vocabulary_id))
    assert decoded == pb.DecodeResponse(text=text, vocabulary_id=small.id)


def test_bytes_that_are_not_utf8_round_trip(stub):
    data = bytes(range(256)) + b" the\xff"
    ids = stub.Encode(pb.EncodeRequest(data=data)).ids
    assert stub.EncodeBatch(pb.EncodeBatchRequest(data=[data])).results[0].ids == ids
    assert stub.Decode(pb.DecodeRequest(ids=ids, as_bytes=True)).data == data
    assert stub.Decode(pb.DecodeRequest(ids=ids)).text == data.decode(errors="replace")


def test_a_batch_and_a_stream_answer_in_order(stub, small, speeches):
    texts = [*TEXTS, *speeches[:5]]
    expected = small.encode_batch(texts)
    batch = stub.EncodeBatch(pb.EncodeBatchRequest(texts=texts))
    assert [list(result.ids) for result in batch.results] == expected
    assert batch.vocabulary_id == small.id
    replies = stub.EncodeStream(pb.EncodeRequest(text=text) for text in texts)
    assert [list(reply.ids) for reply in replies] == expected
    assert stub.EncodeBatch(pb.EncodeBatchRequest()) == pb.EncodeBatchResponse(
        vocabulary_id=small.id
    )


def test_a_stream_answers_each_request_before_the_next_and_ends_at_an_error(stub, small):
    feed = Feed(pb.EncodeRequest(text=" the"))
    replies = stub.EncodeStream(feed)
    assert next(replies).ids == small.encode(" the")
    feed.send(pb.EncodeRequest(text="x", vocabulary="missing"))
    refusal("NOT_FOUND", next, replies)
    feed.close()


@pytest.mark.parametrize(
    "options",
    [
        {"count_only": True},
        {"add_bos": True, "add_eot": True, "allow_all_special": True},
        {"offsets": "OFFSET_UNIT_CHARS", "pieces": True},
        {"truncation": {"max_tokens": 3, "side": "SIDE_LEFT"}, "count_only": True},
        {"windows": {"max_tokens": 6, "overlap": 1}},
        {"completions": True},
    ],
    ids=lambda options: "+".join(options),
)
def test_options_apply_to_each_text_of_a_batch(stub, options):
    texts = [MIXED, "", "hi<eot>"]
    singles = [encode(stub, text, **options) for text in texts]
    for single in singles:
        single.ClearField("vocabulary_id")
    assert list(encode_batch(stub, texts, **options)) == singles


@given(strategies.texts, st.integers(1, 300), st.integers(3, 200), st.booleans())
def test_the_wire_bytes_are_protobufs_for_what_the_library_gives(
    small_server, small, text, times, size, with_ends
):
    text, ends_added = text * times, {"add_bos": with_ends, "add_eot": with_ends}
    expected = pb.EncodeResponse(vocabulary_id=small.id)
    for window in small.tokenize(text, **ends_added).windows(size):
        (starts, ends), (start, end) = window.offsets("chars").T.tolist(), window.span("chars")
        fields = {"starts": starts, "ends": ends, "span": {"start": start, "end": end}}
        expected.windows.add(ids=window.ids.tolist(), pieces=window.pieces(), **fields)
    options = {"windows": {"max_tokens": size}, "offsets": "OFFSET_UNIT_CHARS", "pieces": True}
    request = pb.EncodeRequest(text=text, options=options | ends_added).SerializeToString()
    reply = small_server.channel.unary_unary(ENCODE)(request)
    assert pb.EncodeResponse.FromString(reply) == expected
    assert len(reply) == expected.ByteSize()


def test_counting_leaves_out_the_ids(stub, small):
    reply = encode(stub, MIXED, count_only=True, add_eot=True)
    assert reply == pb.EncodeResponse(count=len(small.encode(MIXED)) + 1, vocabulary_id=small.id)
    assert encode(stub, "", count_only=True).HasField("count")


def test_special_tokens_are_text_unless_allowed(stub, small):
    eot, user, bos = (small.special_tokens[name] for name in ("<eot>", "<user>", "<bos>"))
    assert encode(stub, "<user><eot>").ids == list(b"<user><eot>")
    assert encode(stub, "<user><eot>", allowed_special=["<eot>"]).ids == [*b"<user>", eot]
    assert encode(stub, "<user><eot>", allow_all_special=True).ids == [user, eot]
    assert encode(stub, "x", add_bos=True, add_eot=True).ids == [bos, ord("x"), eot]


def test_offsets_slice_the_text_in_the_unit_asked_for(stub):
    reply = encode(stub, MIXED, offsets="OFFSET_UNIT_BYTES", pieces=True)
    spans = zip(reply.starts, reply.ends, strict=True)
    assert [MIXED.encode()[start:end] for start, end in spans] == reply.pieces
    assert b"".join(reply.pieces) == MIXED.encode()

    reply = encode(stub, "né🙂 the", offsets="OFFSET_UNIT_CHARS")
    assert list(zip(reply.starts, reply.ends, strict=True)) == [(0, 2), *[(2, 3)] * 4, (3, 7)]


@pytest.mark.parametrize("side", ["SIDE_UNSPECIFIED", "SIDE_RIGHT", "SIDE_LEFT"])
def test_truncation_says_what_was_cut(stub, small, side):
    reply = encode(stub, MIXED, truncation={"max_tokens": 3, "side": side})
    first, second = (reply.cut, reply) if side == "SIDE_LEFT" else (reply, reply.cut)
    assert len(reply.ids) == 3
    assert [*first.ids, *second.ids] == small.encode(MIXED)
    assert (first.span.start, second.span.end) == (0, len(MIXED.encode()))
    assert MIXED.encode()[reply.span.start : reply.span.end] == small.decode_bytes(reply.ids)
    assert not encode(stub, MIXED, truncation={"max_tokens": 99}).HasField("cut")


def test_windows_cover_a_long_text(stub, small, speeches):
    text = MIXED + speeches[0]
    options = {"windows": {"max_tokens": 64, "overlap": 8}, "offsets": "OFFSET_UNIT_CHARS"}
    reply = encode(stub, text, add_bos=True, **options)
    assert not reply.ids
    covered = 0
    for window in reply.windows:
        assert len(window.ids) <= 64
        assert window.ids[0] == small.bos_id
        assert small.decode(window.ids[1:]) == text[window.span.start : window.span.end]
        assert window.starts[1] == window.span.start < max(covered, 1)
        covered = window.span.end
    assert covered == len(text)


def test_generated_ids_pass_between_text_segments(stub, small):
    generated = [*small.encode(" in"), *b" t", *b"he"]
    segments = [{"text": "one of"}, {"ids": {"ids": generated}}, {"data": b" the"}]
    request = pb.EncodeRequest(segments=segments)
    expected = [*small.encode("one of"), *generated, *small.encode(" the")]
    assert stub.Encode(request).ids == expected
    request.options.offsets = pb.OFFSET_UNIT_BYTES
    assert stub.Encode(request).ends == [6, 9, 10, 11, 12, 13, 17]


def test_the_stable_prefix_reports_the_whole_tail_that_could_change(stub, small):
    reply = encode(stub, "So:as a matter o", completions=True, add_bos=True)
    prefix = reply.stable_prefix
    assert prefix.rest == b"as a matter o"
    assert [small.token_bytes(id) for id in prefix.completions] == [b"as a matter of "]
    assert [small.token_bytes(id) for id in prefix.partial_matches] == [b"a", b"as a "]
    continued = stub.Encode(pb.EncodeRequest(data=prefix.rest + b"f fact")).ids
    whole = small.encode("So:as a matter of fact", add_bos=True)
    assert [*reply.ids[: prefix.count], *continued] == whole
    assert not encode(stub, "as a matter o", stable_prefix=True).stable_prefix.completions


@pytest.mark.parametrize(
    ("fields", "code", "words"),
    [
        ({"text": "a", "data": b"b"}, "INVALID_ARGUMENT", "at most one"),
        ({"text": "a", "segments": [{"text": "b"}]}, "INVALID_ARGUMENT", "at most one"),
        ({"segments": [{"ids": {"ids": [1, 999_999]}}]}, "INVALID_ARGUMENT", "999999"),
        ({"options": {"allowed_special": ["<no>"]}}, "INVALID_ARGUMENT", "<no>"),
        ({"options": {"allowed_special": ["🙂" * 50_000]}}, "INVALID_ARGUMENT", "special"),
        ({"options": {"offsets": 7}}, "INVALID_ARGUMENT", "unit"),
        ({"options": {"truncation": {"side": 7}}}, "INVALID_ARGUMENT", "side"),
        ({"options": {"truncation": {}, "windows": {}}}, "INVALID_ARGUMENT", "not for both"),
        ({"options": {"windows": {}}}, "INVALID_ARGUMENT", "max_tokens"),
        ({"options": {"windows": {"max_tokens": 4, "overlap": 4}}}, "INVALID_ARGUMENT", "overlap"),
        ({"options": {"stable_prefix": True, "add_eot": True}}, "INVALID_ARGUMENT", "add_eot"),
        ({"segments": [{}], "options": {"completions": True}}, "INVALID_ARGUMENT", "segment"),
        ({"vocabulary": "0" * 32}, "NOT_FOUND", "0" * 32),
        ({"vocabulary": "../x"}, "INVALID_ARGUMENT", "../x"),
    ],
)
def test_a_bad_request_is_told_what_is_wrong(stub, fields, code, words):
    assert words in refusal(code, stub.Encode, pb.EncodeRequest(**fields)).details()


@pytest.mark.parametrize("wire", [b"\x12\x02\xff\xfe", b"\x0a\x7f", b"not protobuf"])
def test_a_malformed_message_is_an_invalid_argument(small_server, wire):
    error = refusal("INVALID_ARGUMENT", small_server.channel.unary_unary(ENCODE), wire)
    assert "not a valid EncodeRequest" in error.details()


@pytest.mark.parametrize("rpc", [ENCODE, f"{ENCODE}Batch"])
def test_text_that_is_not_utf8_is_pointed_to_the_data_field(small_server, rpc):
    error = refusal("INVALID_ARGUMENT", small_server.channel.unary_unary(rpc), b"\x0a\x02a\xff")
    assert "not UTF-8 at byte 1: send it as data" in error.details()


def test_a_call_without_a_request_is_an_invalid_argument(small_server):
    refusal("INVALID_ARGUMENT", small_server.channel.stream_unary(ENCODE), iter([]))
