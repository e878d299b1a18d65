import pytest

from lengthmax import Tokenizer
from lengthmax.v1 import vocabulary_pb2 as pb
from support.server import running_server


@pytest.fixture(scope="session")
def first():
    return Tokenizer.from_tokens(["one of ", "one of the ", "best", "né ", "東", "<b>"])


@pytest.fixture(scope="session")
def second():
    return Tokenizer.from_tokens(["one ", "of ", "the "], special_tokens=["<bos>"])


@pytest.fixture(scope="session")
def server(first, second, tmp_path_factory):
    """Serves `first` as `default`, and `second` as `second`."""
    path = tmp_path_factory.mktemp("compatibility") / "first.json"
    first.save(path)
    with running_server("--vocab", path, "--max-model-len", 8192) as server:
        request = pb.UploadVocabularyRequest(data=second.to_bytes(), name="second")
        server.stub.UploadVocabulary(request)
        yield server


@pytest.fixture(scope="session")
def strict_server():
    """Wants the token "sesame", and has small limits."""
    limits = ("--max-message-bytes", "64KiB", "--max-reply-bytes", "64KiB")
    with running_server("--token", "sesame", *limits) as server:
        yield server
