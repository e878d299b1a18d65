"""`/tokenizer_info`, `/v1/models`, and the context length that they and `/tokenize` report."""

from urllib.parse import urlencode

import pytest

from lengthmax import Tokenizer
from support.tiny_tokenizers import CHAT_TEMPLATE, MAX_MODEL_LEN
from support.vllm import HEADER, answer, get

MODEL = "org/byte_fallback"
UNLIMITED = 2**31 - 1


def info(server, name):
    return get(server, f"/tokenizer_info?{urlencode({'model': name})}")[1]


def listed(server):
    return {model["id"]: model for model in get(server, "/v1/models")[1]["data"]}


def test_info_has_the_named_tokens_and_the_template(fleet, models):
    named = {"bos_token": "<s>", "eos_token": "</s>", "unk_token": "<unk>"}
    expected = {"chat_template": CHAT_TEMPLATE, "vocab_size": models[MODEL].vocab_size, **named}
    assert expected.items() <= info(fleet, MODEL).items()
    assert info(fleet, "templated")["eos_token"] == "<|im_end|>"


def test_info_is_about_the_header_or_the_query_or_the_default(fleet, models):
    def served(query="", headers=None):
        return get(fleet, f"/tokenizer_info{query}", headers)[2]

    assert served() == Tokenizer.default().id
    assert served(f"?model={MODEL}") == served(headers={HEADER: MODEL}) == models[MODEL].id
    assert served("?other=1&model=org%2Fbyte_fallback") == models[MODEL].id
    assert served("?model=absent", {HEADER: models["plain"].id}) == models["plain"].id
    assert info(fleet, "absent")["error"]["code"] == 404


def test_info_names_no_token_that_tokenize_would_take_for_text(fleet, flagged_fleet):
    assert info(fleet, "plain")["eos_token"] is None
    assert info(flagged_fleet, "plain")["eos_token"] == "<eot>"


def test_every_name_is_a_model(fleet, models):
    assert get(fleet, "/v1/models")[1]["object"] == "list"
    entries = listed(fleet)
    for name, tokenizer in (models | {"default": Tokenizer.default()}).items():
        assert (entries[name]["object"], entries[name]["root"]) == ("model", tokenizer.id)


@pytest.mark.parametrize(("name", "own"), [(MODEL, MAX_MODEL_LEN), ("plain", UNLIMITED)])
def test_the_context_length_is_the_flags_or_else_the_models(fleet, flagged_fleet, name, own):
    for server, expected in ((fleet, own), (flagged_fleet, 20)):
        assert listed(server)[name]["max_model_len"] == expected
        assert info(server, name)["model_max_length"] == expected
        assert answer(server, "/tokenize", model=name, prompt="")["max_model_len"] == expected


def test_vllms_probe_passes(fleet):
    assert fleet.http("/health") == (200, "ok\n")
