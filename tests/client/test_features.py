"""Both clients against a real server, with the library as the oracle."""

import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest

from lengthmax import Tokenizer
from lengthmax.client import (
    AccessError,
    AdminClient,
    Connection,
    Decoded,
    InvalidRequestError,
    NotFoundError,
    TooLargeError,
    UnavailableError,
)
from lengthmax.errors import InputError
from support.cli import run_cli
from support.server import running_server, shared_server
from support.tls import certificates

TEXT = "né 東京 🙂, as a matter of fact, at the end of the day<eot>"


@pytest.fixture(scope="module")
def library():
    return Tokenizer.default()


@pytest.fixture
def client(connect):
    return connect(shared_server().address)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"add_bos": True, "add_eot": True},
        {"allowed_special": "all"},
        {"allowed_special": {"<eot>"}},
    ],
)
def test_every_way_to_encode_equals_the_library(client, library, speeches, options):
    texts = [TEXT, "", speeches[0], b"\xff\x00 not UTF-8"]
    inputs = [*texts, ["one of", np.array([300, 301]), b" the"]]
    expected = [library.encode(input, **options) for input in inputs]
    assert [client.encode(input, **options) for input in inputs] == expected
    assert [client.count(input, **options) for input in inputs] == list(map(len, expected))
    assert list(client.encode_stream(inputs, **options)) == expected
    assert client.encode_batch(texts, **options) == expected[:-1]
    assert [result.ids for result in client.tokenize_batch(texts, **options)] == expected[:-1]
    assert client.vocabulary_id == library.id


def test_nothing_in_nothing_out(client):
    assert client.encode_batch([]) == list(client.encode_stream([])) == []
    assert client.decode([]) == "".join(step.text for step in client.decode_stream([])) == ""


@pytest.mark.parametrize("unit", ["bytes", "chars"])
def test_offsets_and_pieces(client, library, unit):
    result, expected = client.tokenize(TEXT, offsets=unit, pieces=True), library.tokenize(TEXT)
    assert result.offsets == [tuple(pair) for pair in expected.offsets(unit).tolist()]
    assert result.pieces == expected.pieces()
    assert (result.span, result.cut, result.windows, result.stable_prefix) == (None, None, [], None)


@pytest.mark.parametrize("side", ["left", "right"])
def test_truncation_says_what_was_cut(client, library, side):
    result, expected = (
        client.tokenize(TEXT, truncate=4, side=side),
        library.tokenize(TEXT).truncate(4, side),
    )
    assert (result.ids, result.span) == (expected.ids.tolist(), expected.span("bytes"))
    assert (result.cut.ids, result.cut.vocabulary_id) == (expected.cut.ids.tolist(), library.id)


def test_windows(client, library, speeches):
    windows = client.tokenize(speeches[0], window=100, overlap=10).windows
    expected = library.tokenize(speeches[0]).windows(100, 10)
    assert [(w.ids, w.span) for w in windows] == [
        (w.ids.tolist(), w.span("bytes")) for w in expected
    ]


def test_the_stable_prefix_lets_a_chat_send_only_its_new_text(client, library):
    prompt, more = "We believe, as a matter o", "f fact, that"
    result = client.tokenize(prompt, completions=True)
    stable = result.stable_prefix
    assert stable.completions == list(library.stable_prefix(prompt).completions())
    assert stable.partial_matches == list(library.stable_prefix(prompt).partial_matches()) != []
    joined = result.ids[: stable.count] + client.encode(stable.rest + more.encode())
    assert joined == library.encode(prompt + more)


def test_decode(client, library):
    ids = np.array([*library.encode(TEXT), 0xFF, library.eot_id], dtype=np.uint32)
    assert client.decode(ids) == TEXT + "\ufffd<eot>"
    assert client.decode_bytes(ids, skip_special=True) == TEXT.encode() + b"\xff"


def test_an_unknown_id_is_an_error_unless_skipping_is_asked_for(client, library):
    unknown = library.vocab_size + 3
    with pytest.raises(InvalidRequestError, match=f"{unknown}.* index 1"):
        client.decode([104, unknown, 105])
    skipped = []
    options = {"on_unknown": lambda *place: skipped.append(place)}
    assert client.decode([104, unknown, 105], **options) == "hi"
    steps = client.decode_stream([104, 105, unknown], **options)
    assert "".join(step.text for step in steps) == "hi"
    assert skipped == [(1, unknown), (2, unknown)]


def test_streaming_decode_completes_the_prompts_character_and_stops(client, library):
    generated = iter([np.uint32(0xAC), library.encode(" at the end of the day"), 65])
    steps = list(client.decode_stream(generated, prompt=[0xE2, 0x82], stop=" of"))
    assert steps == [Decoded("€", None), Decoded(" at the end", " of")]
    assert list(generated) == [65]


def test_a_reply_past_grpcs_default_limit(client):
    data = b"\xff" * 3_000_000
    assert client.encode(data) == list(data)


def test_an_unknown_vocabulary_is_never_replaced_by_another(client):
    with pytest.raises(NotFoundError):
        client.with_vocabulary("0" * 32).encode("hi")


def test_stats(client, library):
    client.encode(TEXT)
    stats = client.stats()
    assert stats.default_vocabulary_id == library.id
    assert stats.traffic.encoded_bytes >= len(TEXT.encode())


@pytest.fixture(scope="module")
def guarded(tmp_path_factory):
    """How to reach a server that has mutual TLS, a token and small limits."""
    issued = certificates(tmp_path_factory.mktemp("tls"))
    flags = ["--tls-cert", issued.server_cert, "--tls-key", issued.server_key]
    flags += ["--tls-client-ca", issued.ca, "--admin-token", "admin", "--token", "user"]
    flags += ["--max-message-bytes", "1MiB", "--max-batch-size", 4]
    with running_server(*flags) as server:
        yield Connection(
            server.address,
            token="admin",
            ca_cert=issued.ca,
            client_cert=issued.client_cert,
            client_key=issued.client_key,
            retries=0,
        )


def test_the_pin_outlasts_a_swap_until_told_to_move(connect, guarded):
    old, new = Tokenizer.from_tokens(["one of"]), Tokenizer.from_tokens(["of the"])
    client = connect(guarded, vocabulary="moving")
    with AdminClient(guarded) as admin:
        admin.upload(old.to_bytes(), "moving")
        ids = client.encode("one of the")
        admin.upload(new.to_bytes(), "moving")
    assert client.encode("one of the") == ids == old.encode("one of the")
    assert client.decode(ids) == "one of the"
    assert client.repin() == client.vocabulary_id == new.id
    assert client.encode("one of the") == new.encode("one of the") != ids
    assert client.with_vocabulary(old.id).decode(ids) == "one of the"
    assert client.vocabulary_id == new.id


def test_limits(connect, guarded):
    client = connect(guarded)
    for too_large in (["a"] * 5, ["a" * 1_100_000], ["a" * 3_000_000]):
        with pytest.raises(TooLargeError):
            client.encode_batch(too_large)


def test_credentials(connect, guarded):
    assert connect(replace(guarded, server_name="localhost")).count("a") == 1
    for change, kind in [
        ({"token": "wrong"}, AccessError),
        ({"server_name": "another"}, UnavailableError),
        ({"client_cert": None, "client_key": None}, UnavailableError),
        ({"ca_cert": guarded.client_key}, InputError),
        ({"client_key": guarded.ca_cert}, InputError),
    ]:
        with pytest.raises(kind):
            connect(replace(guarded, **change)).count("a")


def test_the_command_line_takes_the_same_credentials(guarded, tmp_path):
    (tmp_path / "tokens").write_text("\ufeff# for the gateway\r\nuser\r\n")
    flags = ["--ca-cert", guarded.ca_cert, "--client-cert", guarded.client_cert]
    variables = {
        "LENGTHMAX_SERVER": guarded.address,
        "LENGTHMAX_CLIENT_KEY": str(guarded.client_key),
    }
    assert b"token" in run_cli("stats", *flags, env=variables, status=1).stderr
    accepted = run_cli("stats", *flags, "--token-file", tmp_path / "tokens", env=variables)
    assert b"uptime" in accepted.stdout


def test_the_client_loads_no_engine():
    script = f"""
import sys
from lengthmax.client import Client
assert Client({shared_server().address!r}).encode("hi")
assert not {{"lengthmax._engine", "lengthmax.tokenizer"}} & sys.modules.keys()
"""
    subprocess.run([sys.executable, "-c", script], check=True, timeout=120)
