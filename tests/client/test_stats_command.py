import json

from lengthmax import Tokenizer
from lengthmax.client import AdminClient, Client
from lengthmax.v1.training_pb2 import TrainRequest
from support.cli import invoke, run_cli
from support.server import running_server


def test_a_vocabulary_file(tmp_path):
    tokenizer = Tokenizer.from_tokens(["one of the", "the ", "\x1b[2J"], special_tokens=["<bos>"])
    tokenizer.save(tmp_path / "small.json")
    assert json.loads(invoke("stats", "--vocab", tmp_path / "small.json", "--json").stdout) == {
        "id": tokenizer.id,
        "vocab_size": 262,
        "kind": "lengthmax",
        "rule": "longest",
        "special_tokens": {"<eot>": 256, "<pad>": 257, "<bos>": 258},
        "learned_tokens": 3,
        "multi_word_tokens": 1,
        "mean_token_bytes": 6.0,
        "longest_tokens": ["one of the", "the ", "\x1b[2J"],
    }
    assert r"'\x1b[2J'" in invoke("stats", "--vocab", tmp_path / "small.json").stdout


def test_the_bundled_vocabulary():
    assert Tokenizer.default().id in invoke("stats").stdout


def test_a_server(speeches):
    with running_server() as server:
        with Client(server.address) as client, AdminClient(server.address) as admin:
            tokens = client.count("né, one of the")
            job = admin.wait(
                admin.train(TrainRequest(name="mine", vocab_size=300, texts=speeches[:2]))
            )
        facts = json.loads(invoke("stats", "--server", server.address, "--json").stdout)
        table = invoke("stats", "--server", server.address).stdout
    assert (facts["traffic"]["encoded_bytes"], facts["traffic"]["encoded_tokens"]) == (15, tokens)
    assert facts["traffic"]["decoded_tokens"] == 0
    assert facts["jobs"][0]["end_time"] == job.end_time.ToJsonString()
    assert f"15 bytes to {tokens} tokens" in table
    assert f"{job.id}  mine  succeeded" in table
    assert f"{job.vocabulary_id}  300 tokens  mine" in table


def test_tokens_per_character_is_true_or_absent():
    text = "né 東京, one of the best"
    with running_server() as server, Client(server.address) as client:
        flags = ("--server", server.address)
        client.encode(b"\xff not UTF-8")
        client.encode_batch([b"a", b"\xff"])
        client.encode(["ready ids", [1, 2, 3]])
        assert "per character" not in invoke("stats", *flags).stdout
        facts = json.loads(invoke("stats", *flags, "--json").stdout)
        assert facts["traffic"]["tokens_per_character"] is None
        assert facts["replicas"][0]["traffic"]["tokens_per_character"] is None

        tokens = len(run_cli("encode", *flags, text).stdout.split())
        assert f"character  {tokens / len(text):.4f}" in invoke("stats", *flags).stdout
        tokens += len(client.encode(["é", b"x"])) + len(client.encode_batch(["東".encode()])[0])
        assert client.stats().traffic.tokens_per_character == tokens / (len(text) + 3)
