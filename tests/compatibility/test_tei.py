from queue import SimpleQueue

import grpc
import pytest

from lengthmax.tei.v1 import tei_pb2 as tei
from lengthmax.tei.v1.tei_pb2_grpc import TokenizeStub
from lengthmax.v1 import vocabulary_pb2 as pb

HEADER = "lengthmax-vocabulary"


@pytest.fixture
def stub(server):
    return TokenizeStub(server.channel)


def refusal(method, request, **options):
    with pytest.raises(grpc.RpcError) as caught:
        method(request, **options)
    return caught.value.code().name, caught.value.details()


def test_the_wire_format_is_theirs(server):
    """Bytes written out from their field numbers, with none of our stubs."""
    tokenize = server.channel.unary_unary("/tei.v1.Tokenize/Tokenize")
    letter = b"\x08\x41" + b"\x12\x01A" + b"\x20\x00" + b"\x28\x01"
    end = b"\x08\x80\x02" + b"\x12\x05<eot>" + b"\x18\x01"
    assert tokenize(b"\x0a\x01A" + b"\x10\x01") == b"\x0a\x09" + letter + b"\x0a\x0c" + end
    assert "prompt_name" in refusal(tokenize, b"\x0a\x01A" + b"\x1a\x01q")[1]

    decode = server.channel.unary_unary("/tei.v1.Tokenize/Decode")
    assert decode(b"\x0a\x03\x41\x80\x02") == b"\x0a\x06A<eot>"
    assert decode(b"\x0a\x03\x41\x80\x02" + b"\x10\x01") == b"\x0a\x01A"


def test_offsets_are_byte_ranges(stub):
    tokens = stub.Tokenize(tei.EncodeRequest(inputs="né 東é")).tokens
    assert [(token.text, token.start, token.stop) for token in tokens] == [
        ("né ", 0, 4),
        ("東", 4, 7),
        ("\ufffd", 7, 8),
        ("\ufffd", 8, 9),
    ]


def test_real_text_has_the_engines_ids_and_comes_back(stub, first, speeches):
    for text in (speeches[-1], "hi<eot>", ""):
        ids = [token.id for token in stub.Tokenize(tei.EncodeRequest(inputs=text)).tokens]
        assert ids == first.encode(text)
        assert stub.Decode(tei.DecodeRequest(ids=ids)).text == text


def test_special_tokens_have_no_offsets(stub):
    request = tei.EncodeRequest(inputs="one ", add_special_tokens=True)
    tokens = stub.Tokenize(request, metadata=[(HEADER, "second")]).tokens
    assert [(t.text, t.special, t.HasField("start"), t.HasField("stop")) for t in tokens] == [
        ("<bos>", True, False, False),
        ("one ", False, True, True),
        ("<eot>", True, False, False),
    ]


def test_the_header_names_the_vocabulary_and_pins_it(stub, first, second):
    for pin, tokenizer in (("", first), ("second", second), (second.id, second)):
        request = tei.DecodeRequest(ids=[260])
        reply, call = stub.Decode.with_call(request, metadata=[(HEADER, pin)])
        assert dict(call.initial_metadata())[HEADER] == tokenizer.id
        assert reply.text == tokenizer.decode([260])
    assert refusal(stub.Decode, request, metadata=[(HEADER, "0" * 32)])[0] == "NOT_FOUND"


def test_a_stream_keeps_its_vocabulary_through_a_swap(server, stub, first, second):
    server.stub.ActivateVocabulary(pb.ActivateVocabularyRequest(vocabulary=first.id, name="moving"))
    requests = SimpleQueue()
    replies = stub.TokenizeStream(iter(requests.get, None), metadata=[(HEADER, "moving")])
    for _ in range(2):
        requests.put(tei.EncodeRequest(inputs="one of the best"))
        assert [token.id for token in next(replies).tokens] == first.encode("one of the best")
        swap = pb.ActivateVocabularyRequest(vocabulary=second.id, name="moving")
        server.stub.ActivateVocabulary(swap)
    requests.put(None)
    assert list(replies) == []
    assert dict(replies.initial_metadata())[HEADER] == first.id


def test_decode_stream_answers_each_request(stub, first):
    texts = ["one of ", "", "né 東京"]
    replies = stub.DecodeStream(tei.DecodeRequest(ids=first.encode(text)) for text in texts)
    assert [reply.text for reply in replies] == texts


def test_an_unknown_id_is_named(stub):
    code, message = refusal(stub.Decode, tei.DecodeRequest(ids=[65, 99_999]))
    assert code == "INVALID_ARGUMENT"
    assert "99999" in message


def test_auth_limits_and_metrics_apply(strict_server):
    tokenize = TokenizeStub(strict_server.channel).Tokenize
    signed = {"metadata": [("authorization", "Bearer sesame")]}
    before = strict_server.metric("lengthmax_tokens_total", operation="encode")

    assert refusal(tokenize, tei.EncodeRequest(inputs="hi"))[0] == "UNAUTHENTICATED"
    assert refusal(tokenize, tei.EncodeRequest(inputs="\0" * 9_000), **signed)[0] == "OUT_OF_RANGE"
    tokenize(tei.EncodeRequest(inputs="\0\1\2"), **signed)

    assert strict_server.metric("lengthmax_tokens_total", operation="encode") == before + 3
    assert strict_server.metric("lengthmax_requests_total", method="tei.Tokenize", code="OK") == 1
