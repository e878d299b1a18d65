"""A model's tokenizer in the store of a real server."""

import pytest

from lengthmax import Tokenizer
from lengthmax.client import AdminClient, Client
from support.cli import invoke
from support.server import running_server, wait_until
from support.tiny_tokenizers import tiny_model_folder, with_remote_code
from support.vocabularies import tiny

pytestmark = pytest.mark.filterwarnings("ignore::lengthmax.errors.VocabularyWarning")

NAME = f"{'o' * 96}/{'M' * 93}-7b"  # As long as the hub allows.
CHAT = [{"role": "user", "content": "Hello, world!"}]
CAVEAT = "the output may differ from transformers'"


def caveats_logged(server):
    return [(line["vocabulary_id"], line["caveat"]) for line in server.logged(CAVEAT)]


def test_swap_rollback_and_restart(tmp_path):
    state = tmp_path / "state"
    folders = [tiny_model_folder(tmp_path / kind, kind) for kind in ("byte_level", "unigram")]
    old, new = (Tokenizer.load(with_remote_code(folder)) for folder in folders)

    with (
        running_server("--vocab", folders[0], "--state-dir", state) as server,
        AdminClient(server.address) as admin,
        Client(server.address, vocabulary=NAME) as client,
    ):
        admin.activate("default", NAME)
        assert client.encode_chat(CHAT) == old.encode_chat(CHAT)
        stored = admin.upload(folders[1], NAME)
        assert (stored.id, stored.rule, stored.has_chat_template) == (new.id, "huggingface", True)
        assert (stored.kind, admin.upload(tiny(0).to_bytes()).kind) == ("huggingface", "lengthmax")
        admin.delete(tiny(0).id)
        assert client.encode_chat(CHAT) == old.encode_chat(CHAT)
        assert client.with_vocabulary(NAME).encode_chat(CHAT) == new.encode_chat(CHAT)
        assert server.metric("lengthmax_active_vocabulary", name=NAME, id=new.id) == 1
        expected = [(model.id, *model.caveats) for model in (old, new)]
        wait_until(lambda: caveats_logged(server) == expected, "the caveats")
        assert not [line for line in server.logs if line["logger"] == "py.warnings"]

    for folder in folders:
        (folder / "tokenizer.json").unlink()
    with (
        running_server("--state-dir", state) as server,
        AdminClient(server.address) as admin,
        Client(server.address, vocabulary=NAME) as client,
    ):
        assert client.encode_chat(CHAT) == new.encode_chat(CHAT)
        assert admin.download(NAME) == new.to_bytes()
        invoke("vocab", "rollback", "--name", NAME, "--server", server.address)
        assert client.repin() == old.id
        admin.delete(new.id)

    assert {path.stem for path in (state / "vocabularies").iterdir()} == {old.id}
    assert not list(state.rglob("o*"))


def test_a_bare_tokenizer_json_has_no_template(open_registry, tmp_path):
    folder, registry = tiny_model_folder(tmp_path / "model"), open_registry()
    whole, bare = (
        Tokenizer.load(folder),
        Tokenizer.from_bytes((folder / "tokenizer.json").read_bytes()),
    )
    registry.upload(whole, "org/model")
    registry.upload(bare, "org/model/bare")
    entries = registry.catalog().vocabularies
    assert [entries[tok.id].has_chat_template for tok in (whole, bare)] == [True, False]
