"""The library's objects in other processes, in copies, and beside other threads."""

import copy
import gc
import multiprocessing
import pickle
import sys
import threading
from array import array

import numpy as np
import pytest

import lengthmax
from lengthmax import DecodeStream, IncrementalEncoder, Tokenizer
from lengthmax.errors import MissingExtraError

TEXT = "né 東京, as a matter o"


def pickled(value):
    return pickle.loads(pickle.dumps(value))


@pytest.fixture(params=[pickled, copy.copy, copy.deepcopy])
def duplicate(request):
    return request.param


@pytest.fixture
def bundled():
    return Tokenizer.default()


def described(encoding):
    return encoding is not None and (
        encoding.ids.tolist(),
        encoding.text,
        encoding.pieces(),
        encoding.offsets("chars").tolist(),
        [window.pieces() for window in encoding.windows(4, 1)],
        described(encoding.cut),
    )


def test_a_pool_returns_encodings():
    tokenizer, texts = Tokenizer.from_tokens(["as a ", "né"]), [TEXT, "", b"\xff"]
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        found = pool.map(tokenizer.tokenize, texts)
    assert list(map(described, found)) == [described(tokenizer.tokenize(text)) for text in texts]


def test_results_are_whole_in_a_copy(bundled, duplicate):
    whole = bundled.tokenize(TEXT, add_bos=True, add_eot=True)
    for encoding in (whole, whole.truncate(5, "left"), whole.windows(5)[1]):
        assert described(duplicate(duplicate(encoding))) == described(encoding)
    for text in (TEXT, "", "a <"):
        prefix = bundled.stable_prefix(text, ["<eot>"])
        twin = duplicate(duplicate(prefix))
        assert (twin.ids.tolist(), twin.stable) == (prefix.ids.tolist(), prefix.stable)
        assert (twin.rest, twin.completions()) == (prefix.rest, prefix.completions())
        assert twin.partial_matches() == prefix.partial_matches()
    batch = bundled.encode_batch_to_numpy([TEXT, ""])
    assert [row.tolist() for row in duplicate(batch)] == [bundled.encode(TEXT), []]


def test_a_pickled_result_does_not_carry_the_vocabulary(bundled):
    assert len(pickle.dumps([bundled.tokenize(TEXT), bundled.stable_prefix(TEXT)])) < 2000


def test_a_copy_of_a_stream_goes_its_own_way(duplicate):
    tokenizer = Tokenizer.from_tokens(["one of", "one of the"])
    encoder = IncrementalEncoder(tokenizer, tokenizer.special_tokens.keys())
    assert encoder.push("one of") == []
    twin = duplicate(encoder)
    assert twin.push(" the<eot>") + twin.finish() == [259, 256]
    assert encoder.finish() == [258]

    stream = DecodeStream(tokenizer, stop=["a€"])
    assert stream.push([*b"-a", 0xE2, 0x82]) == "-"
    twin = duplicate(stream)
    assert (twin.push(0xAC), twin.stopped) == ("", "a€")
    assert (stream.push(0xAD), stream.stopped) == ("a₭", None)


def test_errors_and_settings_can_be_copied(duplicate):
    errors = [
        lengthmax.InputError("a"),
        lengthmax.VocabularyError("b"),
        MissingExtraError.of("c", "d"),
    ]
    for error in errors:
        assert (type(duplicate(error)), str(duplicate(error))) == (type(error), str(error))
    for settings in (lengthmax.TrainSettings(vocab_size=300), lengthmax.ReadOptions()):
        assert duplicate(settings) == settings


def while_overwritten(call, buffer):
    """`call(buffer)`, with a thread that zeroes the buffer as soon as the GIL is released."""
    view, go = np.frombuffer(buffer, np.uint8), threading.Event()

    def overwrite():
        go.wait()
        view[::-1] = 0

    thread, interval = threading.Thread(target=overwrite), sys.getswitchinterval()
    thread.start()
    sys.setswitchinterval(100)
    try:
        go.set()
        return call(buffer)
    finally:
        sys.setswitchinterval(interval)
        thread.join()


@pytest.mark.parametrize(
    ("call", "make"),
    [
        (lambda tok, ids: tok.decode_bytes(ids), lambda n: np.full(n, 258, np.uint32)),
        (
            lambda tok, ids: tok.decode_bytes(ids, skip_special=True),
            lambda n: np.full(n, 258, np.uint32),
        ),
        (lambda tok, ids: tok.decode_bytes(ids), lambda n: array("I", [258]) * n),
        (lambda tok, text: tok.count(text), lambda n: bytearray(b"ab" * n)),
        (lambda tok, text: tok.count(text), lambda n: memoryview(bytearray(b"ab" * n))),
    ],
)
def test_a_buffer_is_read_before_another_thread_can_change_it(call, make):
    tokenizer, size = Tokenizer.from_tokens(["ab"]), 2_000_000
    expected = call(tokenizer, make(size))
    same = while_overwritten(lambda buffer: call(tokenizer, buffer), make(size)) == expected
    assert same


def test_a_finalizer_may_resize_the_array_that_is_being_decoded():
    """Decoding bytes that are not UTF-8 makes objects, and so can start the garbage collector."""
    tokenizer, ids, thresholds = Tokenizer.default(), np.full(9, 255, np.uint32), gc.get_threshold()

    class Garbage:
        def __init__(self):
            self.cycle = self

        def __del__(self):
            ids.resize(len(ids) + 1, refcheck=False)

    try:
        for round in range(500):
            Garbage()
            gc.set_threshold(1 + round % 9)
            assert tokenizer.decode(ids).rstrip("\0") == "\ufffd" * 9
    finally:
        gc.set_threshold(*thresholds)
