import pytest
from hypothesis import given
from hypothesis import strategies as st

from lengthmax.v1 import tokenizer_pb2 as pb
from support.calls import Feed, refusal


def stream(stub, ids, **settings):
    """The replies to ids sent one at a time."""
    requests = [
        pb.DecodeStreamRequest(**settings),
        *(pb.DecodeStreamRequest(ids=[id]) for id in ids),
    ]
    return list(stub.DecodeStream(iter(requests)))


def test_an_unknown_id_is_named_with_its_index(stub, small):
    bad = small.vocab_size + 3
    error = refusal("INVALID_ARGUMENT", stub.Decode, pb.DecodeRequest(ids=[5, bad]))
    assert str(bad) in error.details()
    assert "index 1" in error.details()


def test_skipping_is_opt_in_and_reported(stub, small):
    ids = [ord("a"), 2**32 - 1, small.eot_id, ord("b")]
    reply = stub.Decode(pb.DecodeRequest(ids=ids, skip_unknown=True))
    assert reply.text == "a<eot>b"
    assert list(reply.skipped) == [pb.SkippedId(index=1, id=2**32 - 1)]
    assert stub.Decode(pb.DecodeRequest(ids=ids[2:], skip_special=True)).text == "b"

    replies = stream(stub, ids, skip_unknown=True, skip_special=True, prompt_ids=[2**31])
    assert "".join(reply.text for reply in replies) == "ab"
    assert [each for reply in replies for each in reply.skipped] == list(reply.skipped)
    refusal("INVALID_ARGUMENT", stream, stub, ids)


@pytest.mark.parametrize("data", [b"\x20\xf0\x9f\x41", "né 東京 🙂".encode(), b"cut \xe2\x82"])
def test_streamed_pieces_join_to_the_one_shot_decode(stub, small, data):
    replies = stream(stub, data)
    assert "".join(reply.text for reply in replies) == data.decode(errors="replace")
    assert [reply.finished for reply in replies] == [False] * (len(data) + 1) + [True]
    assert {reply.vocabulary_id for reply in replies} == {small.id}


@given(st.lists(st.sampled_from(b"a\x80\x90\xa0\xbf\xc0\xc3\xe0\xe2\xed\xf0\xf4\xff")).map(bytes))
def test_the_listener_reads_utf8_as_python_does(small_server, data):
    stub, text = small_server.stub, data.decode(errors="replace")
    assert stub.Decode(pb.DecodeRequest(ids=data)).text == text
    assert "".join(reply.text for reply in stream(stub, data)) == text


def test_a_character_that_the_prompt_began_is_sent_alone(stub):
    replies = stream(stub, b"\xac", prompt_ids=list(b"pay \xe2\x82"))
    assert [reply.text for reply in replies] == ["", "€", ""]


def test_a_stop_string_inside_a_token_ends_the_stream_at_once(stub, small):
    feed = Feed(pb.DecodeStreamRequest(ids=small.encode(" end of the"), stop=[" of"]))
    (reply,) = stub.DecodeStream(feed)
    feed.close()
    assert (reply.text, reply.stop, reply.finished) == (" end", " of", True)


def test_no_part_of_a_stop_string_leaks_across_tokens(stub):
    replies = stream(stub, b"a#b###c", stop=["###"])
    assert "".join(reply.text for reply in replies) == "a#b"
    assert replies[-1].stop == "###"

    replies = stream(stub, b"a##", stop=["###"])
    assert [reply.text for reply in replies] == ["", "a", "", "", "##"]
    assert not replies[-1].HasField("stop")


def test_later_requests_may_repeat_the_settings_but_not_change_them(stub, small):
    first = pb.DecodeStreamRequest(ids=[97], stop=["x"], vocabulary="default")
    pinned = pb.DecodeStreamRequest(ids=[98], vocabulary=small.id)
    replies = stub.DecodeStream(iter([first, first, pinned]))
    assert "".join(reply.text for reply in replies) == "aab"

    replies = stub.DecodeStream(iter([first, pb.DecodeStreamRequest(stop=["y"])]))
    assert "stop cannot change" in refusal("INVALID_ARGUMENT", list, replies).details()


@pytest.mark.parametrize("stop", [[""], ["x"] * 257, ["x" * 1025]])
def test_stop_strings_are_checked(stub, stop):
    assert "stop string" in refusal("INVALID_ARGUMENT", stream, stub, [], stop=stop).details()


def test_an_empty_stream_has_no_reply(stub):
    assert list(stub.DecodeStream(iter([]))) == []
