"""Chats and models' tokenizers through both clients."""

from dataclasses import dataclass

import pytest

from lengthmax import InputError, Tokenizer
from lengthmax.client import AdminClient, InvalidRequestError
from support.server import running_server
from support.tiny_tokenizers import KINDS, tiny_model_folder

MESSAGES = [
    {"role": "system", "content": "One of the best. <|tools|>"},
    {"role": "user", "content": [{"type": "text", "text": "né 東京<|im_end|>"}]},
    {"role": "assistant", "content": "Hello"},
]
OPTIONS = [
    {},
    {"add_generation_prompt": False},
    {"continue_final_message": True},
    {"tools": [{"z": 1.0, "a": 1, "é": None}], "opening": "<think>"},
]


@pytest.fixture(scope="module")
def folders(tmp_path_factory):
    root = tmp_path_factory.mktemp("models")
    return {kind: tiny_model_folder(root / kind, kind) for kind in KINDS}


@pytest.fixture(scope="module")
def server(folders):
    with running_server() as server, AdminClient(server.address) as admin:
        for kind, folder in folders.items():
            admin.upload(folder, f"tiny/{kind}")
        yield server


@pytest.mark.parametrize("kind", KINDS)
def test_the_client_gives_what_the_library_does(connect, server, folders, kind):
    client, model = (
        connect(server.address, vocabulary=f"tiny/{kind}"),
        Tokenizer.load(folders[kind]),
    )
    for options in OPTIONS:
        assert client.render_chat(MESSAGES, **options) == model.render_chat(MESSAGES, **options)
        for sanitize in (False, True):
            given = {**options, "sanitize_control_tokens": sanitize}
            assert client.encode_chat(MESSAGES, **given) == model.encode_chat(MESSAGES, **given)
    framed = model.encode("Hello", add_special_tokens=True)
    assert client.encode("Hello", add_special_tokens=True) == framed
    assert client.encode_batch(["Hello"], add_special_tokens=True) == [framed]
    assert client.count("Hello", add_special_tokens=True) == len(framed)
    assert client.vocabulary_id == model.id


def test_a_chat_pins_the_vocabulary(connect, server, folders):
    old, new = (Tokenizer.load(folders[kind]) for kind in KINDS[:2])
    client = connect(server.address, vocabulary="org/moving")
    with AdminClient(server.address) as admin:
        admin.activate(old.id, "org/moving")
        assert client.encode_chat(MESSAGES) == old.encode_chat(MESSAGES)
        admin.activate(new.id, "org/moving")
    assert client.encode_chat(MESSAGES) == old.encode_chat(MESSAGES)
    assert client.repin() == new.id
    assert client.encode_chat(MESSAGES) == new.encode_chat(MESSAGES)


def test_mistakes_are_named(connect, server):
    @dataclass
    class Message:
        role: str
        content: object

    client = connect(server.address, vocabulary="tiny/byte_level")
    with pytest.raises(InvalidRequestError, match="there is no role bard"):
        client.encode_chat([Message("bard", "")])
    with pytest.raises(TypeError, match="messages cannot be written as JSON"):
        client.encode_chat([Message("user", b"bytes")])
    with pytest.raises(InputError, match="lone surrogate"):
        client.render_chat(MESSAGES, opening="\ud800")
    with pytest.raises(InvalidRequestError, match="chat template"):
        client.with_vocabulary("default").encode_chat(MESSAGES)
