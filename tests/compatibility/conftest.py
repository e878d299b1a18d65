import pytest

from lengthmax import Tokenizer
from lengthmax.v1 import vocabulary_pb2 as pb
from support.server import running_server
from support.tiny_tokenizers import CHAT_TEMPLATE, KINDS, TURN_MARKERS, tiny_model_folder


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
        yield with_names(server, {"second": second})


@pytest.fixture(scope="session")
def strict_server(tmp_path_factory):
    """Wants the token "sesame", and has small limits."""
    path = tmp_path_factory.mktemp("strict") / "bytes.json"
    Tokenizer.from_tokens([]).with_chat_template(CHAT_TEMPLATE).save(path)
    limits = ("--max-message-bytes", "64KiB", "--max-reply-bytes", "64KiB")
    with running_server("--vocab", path, "--token", "sesame", *limits) as server:
        yield server


@pytest.fixture(scope="session")
def models(second, tmp_path_factory):
    """A model's tokenizer of each kind, and a vocabulary of ours with a template and without."""
    folder = tmp_path_factory.mktemp("models")
    tiny = {f"org/{kind}": Tokenizer.load(tiny_model_folder(folder / kind, kind)) for kind in KINDS}
    ours = Tokenizer.from_tokens(["Hello", "user"], special_tokens=TURN_MARKERS)
    templated = ours.with_chat_template(CHAT_TEMPLATE, eos_token="<|im_end|>")
    return tiny | {"templated": templated, "plain": second}


@pytest.fixture(scope="session")
def fleet(models):
    """Serves `models` by their names."""
    with running_server() as server:
        yield with_names(server, models)


@pytest.fixture(scope="session")
def flagged_fleet(models):
    """The same, with each flag that bears on the adapters."""
    flags = ("--parse-special-tokens", "--sanitize-control-tokens", "--max-model-len", 20)
    with running_server(*flags) as server:
        yield with_names(server, models)


def with_names(server, tokenizers):
    for name, tokenizer in tokenizers.items():
        request = pb.UploadVocabularyRequest(data=tokenizer.to_bytes(), name=name)
        server.stub.UploadVocabulary(request)
    return server
