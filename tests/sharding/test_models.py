"""Shards of a model's own tokenizer."""

import json

import pytest

from lengthmax import Corpus, Tokenizer
from lengthmax.cluster import ThreadExecutor
from lengthmax.corpus import batches
from lengthmax.sharding import ShardError, ShardSettings, tokenize_corpus
from support.cli import invoke
from support.samples import CODE, MULTILINGUAL
from support.shards import manifest_of, read_documents, write_jsonl
from support.tiny_tokenizers import KINDS, tiny_model_folder

TEXTS = [*MULTILINGUAL, CODE, " ", "x" * 2_500, *CODE.split("\n\n")]
END = "<|im_end|>"


def ended(tokenizer, texts, token):
    return [[*ids, tokenizer.special_tokens[token]] for ids in tokenizer.encode_batch(texts)]


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("threads", [1, 2])
def test_a_document_that_is_read_in_pieces_is_encoded_whole(tmp_path, monkeypatch, kind, threads):
    monkeypatch.setattr(batches, "PIECE_BYTES", 1_000)
    model = Tokenizer.load(tiny_model_folder(tmp_path / "model", kind))
    manifest = tokenize_corpus(
        Corpus(write_jsonl(tmp_path / "texts.jsonl", TEXTS)),
        model,
        tmp_path / "shards",
        settings=ShardSettings(shard_size=10_000),
        end_token=END,
        executor=ThreadExecutor(threads),
    )
    assert read_documents(tmp_path / "shards") == ended(model, TEXTS, END)
    assert manifest.text_bytes == len("".join(TEXTS).encode())


def test_the_command_ends_documents_with_eos_and_reads_no_file_of_the_model(tmp_path):
    folder, output = tiny_model_folder(tmp_path / "in/model", "byte_fallback"), tmp_path / "shards"
    write_jsonl(tmp_path / "in/texts.jsonl", TEXTS)
    command = ["tokenize-corpus", tmp_path / "in", "--vocab", folder, "-o", output]
    invoke(*command)
    assert read_documents(output) == ended(Tokenizer.load(folder), TEXTS, "</s>")
    assert "another --end-token" in invoke(*command, "--end-token", END, status=1).stderr


def test_a_model_with_no_eos_needs_an_end_token(tmp_path):
    file = tiny_model_folder(tmp_path / "model") / "tokenizer.json"
    model = Tokenizer.from_bytes(file.read_bytes())
    corpus = Corpus.from_texts(["Hello"])
    with pytest.raises(ShardError, match="with --end-token"):
        tokenize_corpus(corpus, model, tmp_path / "shards")
    with pytest.raises(ShardError, match="'hello' is not a special token"):
        tokenize_corpus(corpus, model, tmp_path / "shards", end_token="hello")


def test_the_type_holds_the_highest_id(tmp_path):
    file = tiny_model_folder(tmp_path / "model", "wordpiece") / "tokenizer.json"
    pipeline = json.loads(file.read_text())
    pipeline["model"]["vocab"]["hello"] = 70_000
    model = Tokenizer.from_bytes(json.dumps(pipeline).encode())
    corpus = Corpus(write_jsonl(tmp_path / "texts.jsonl", ["Hello"]))
    tokenize_corpus(corpus, model, tmp_path / "shards", end_token="[SEP]")
    assert manifest_of(tmp_path / "shards")["dtype"] == "uint32"
    assert read_documents(tmp_path / "shards") == [[70_000, model.special_tokens["[SEP]"]]]


def test_our_own_vocabulary_takes_an_end_token_too(tmp_path, monkeypatch):
    monkeypatch.setattr(batches, "PIECE_BYTES", 1_000)
    ours = Tokenizer.from_tokens(["xxx", "self."], special_tokens=[END])
    corpus = Corpus(write_jsonl(tmp_path / "texts.jsonl", TEXTS))
    tokenize_corpus(corpus, ours, tmp_path / "shards", end_token=END)
    assert read_documents(tmp_path / "shards") == ended(ours, TEXTS, END)
