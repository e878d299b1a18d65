"""lm-evaluation-harness's remote tokenizer, on a server with a real model's folder."""

import pytest

from support.models import model_folder, reference
from support.samples import CODE, MULTILINGUAL
from support.server import running_server

# It starts a text with a token of its own, which the harness must be able to leave out.
MODEL = "mistral"
TOKEN = "sesame"


@pytest.fixture(scope="module")
def base_url():
    with running_server("--vocab", model_folder(MODEL), "--token", TOKEN) as server:
        yield f"{server.http_url}/v1/completions"


@pytest.fixture(scope="module")
def remote(base_url):
    from lm_eval.utils import RemoteTokenizer

    return RemoteTokenizer(base_url, auth_token=TOKEN)


def test_the_harness_detects_the_routes(base_url):
    from lm_eval.utils import check_remote_tokenizer_support

    assert check_remote_tokenizer_support(base_url, auth_token=TOKEN)
    assert not check_remote_tokenizer_support(base_url)


def test_the_named_tokens_are_transformers(remote):
    for name in ("bos_token", "eos_token", "pad_token", "bos_token_id", "eos_token_id"):
        assert getattr(remote, name) == getattr(reference(MODEL), name)


def test_ids_and_texts_are_transformers(remote, speeches):
    local = reference(MODEL)
    for text in (speeches[-1], CODE, *MULTILINGUAL, "", " A", "<s>[INST] hi</s>"):
        ids = local.encode(text, add_special_tokens=False)
        assert remote.encode(text) == ids
        assert remote.decode(ids) == local.decode(ids)


def test_a_chat_that_the_harness_renders_has_transformers_ids(remote):
    chat = [{"role": "user", "content": "What is 2 + 2?"}]
    # Unlike transformers, it passes no named tokens, and keeps a template's last newline.
    text = remote.apply_chat_template(chat, bos_token=remote.bos_token, eos_token=remote.eos_token)
    expected = reference(MODEL).apply_chat_template(chat, add_generation_prompt=True)
    assert remote.encode(text.removesuffix("\n")) == expected["input_ids"]
