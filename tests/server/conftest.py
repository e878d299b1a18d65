from collections import Counter

import pytest

from lengthmax import Tokenizer
from support.server import running_server

PHRASES = [" end of the", " in", " the", "as a matter of ", "as a ", "one of", "one of the", "né"]


@pytest.fixture(scope="session")
def small(speeches):
    """A vocabulary with known phrases, which loads in no time."""
    words = [f" {word}" for word, _ in Counter(speeches[-1].split()).most_common(500)]
    tokens = dict.fromkeys([*PHRASES, "-" * 200, *words])
    return Tokenizer.from_tokens(tokens, special_tokens=["<bos>", "<user>"])


@pytest.fixture(scope="session")
def small_file(small, tmp_path_factory):
    path = tmp_path_factory.mktemp("vocabulary") / "small.json"
    small.save(path)
    return path


@pytest.fixture(scope="session")
def small_server(small_file):
    """Serves `small` with default settings. Change nothing in it."""
    with running_server("--vocab", small_file) as server:
        yield server


@pytest.fixture
def stub(small_server):
    return small_server.stub
