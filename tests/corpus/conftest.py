import pytest

from lengthmax.corpus import Corpus, ReadOptions, batches, splits
from lengthmax.corpus.formats import decoding, json_stream, jsonl, text


@pytest.fixture
def write(tmp_path):
    def write_file(name, content):
        path = tmp_path / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return write_file


@pytest.fixture
def read(write):
    def read_file(name, content, **options):
        corpus = Corpus(write(name, content), ReadOptions(**options))
        return [document.decode() for document in corpus.documents()]

    return read_file


@pytest.fixture
def tiny_blocks(monkeypatch):
    """Small texts cross every kind of boundary that large ones do."""
    monkeypatch.setattr(decoding, "BLOCK_BYTES", 23)
    monkeypatch.setattr(json_stream, "WINDOW_CHARS", 40)
    monkeypatch.setattr(jsonl, "LONG_LINE_BYTES", 40)
    monkeypatch.setattr(batches, "BATCH_BYTES", 30)
    monkeypatch.setattr(batches, "PIECE_BYTES", 16)
    monkeypatch.setattr(text, "PIECE_BYTES", 16)
    monkeypatch.setattr(splits, "_SEARCH_BYTES", 5)
