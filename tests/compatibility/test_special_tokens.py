"""When the adapters read a special token that a text spells as that token."""

import pytest

from lengthmax.tei.v1 import tei_pb2 as tei
from lengthmax.tei.v1.tei_pb2_grpc import TokenizeStub
from support.tiny_tokenizers import KINDS
from support.vllm import HEADER, RENDER_COMPLETION, answer

TEXT = "one <|im_end|> of <eot>"


def tei_tokens(server, name, **fields):
    request = tei.EncodeRequest(**fields)
    return TokenizeStub(server.channel).Tokenize(request, metadata=[(HEADER, name)]).tokens


def by_each_route(server, name, add_special_tokens=False):
    request = {"model": name, "prompt": TEXT, "add_special_tokens": add_special_tokens}
    tokens = tei_tokens(server, name, inputs=TEXT, add_special_tokens=add_special_tokens)
    return [
        answer(server, "/tokenize", **request)["tokens"],
        answer(server, RENDER_COMPLETION, **request)[0]["token_ids"],
        [token.id for token in tokens],
    ]


@pytest.mark.parametrize("name", [*(f"org/{kind}" for kind in KINDS), "templated"])
def test_always_for_a_models_tokenizer_or_a_vocabulary_with_a_template(fleet, models, name):
    parsed = models[name].encode(TEXT, allowed_special="all")
    assert models[name].special_tokens["<|im_end|>"] in parsed
    assert by_each_route(fleet, name) == [parsed] * 3


def test_for_other_vocabularies_only_with_the_flag(fleet, flagged_fleet, models):
    plain, parsed = (models["plain"].encode(TEXT, allowed_special=it) for it in ((), "all"))
    assert plain != parsed
    assert by_each_route(fleet, "plain") == [plain] * 3
    assert by_each_route(flagged_fleet, "plain") == [parsed] * 3


@pytest.mark.parametrize(
    ("kind", "before", "after"),
    [
        ("byte_level", [], []),
        ("byte_fallback", ["<s>"], []),
        ("unigram", [], ["</s>"]),
        ("wordpiece", ["[CLS]"], ["[SEP]"]),
    ],
)
def test_a_model_adds_the_tokens_that_its_own_file_names(fleet, models, kind, before, after):
    model = models[f"org/{kind}"]
    id_of, ids = model.special_tokens.get, model.encode(TEXT, allowed_special="all")
    framed = [*map(id_of, before), *ids, *map(id_of, after)]
    assert by_each_route(fleet, f"org/{kind}", add_special_tokens=True) == [framed] * 3


def test_for_tei_only_a_token_that_was_added_is_special(fleet):
    tokens = tei_tokens(fleet, "org/wordpiece", inputs="The[SEP]", add_special_tokens=True)
    assert [(token.text, token.special, token.start, token.stop) for token in tokens] == [
        ("[CLS]", True, 0, 0),
        ("The", False, 0, 3),
        ("[SEP]", False, 3, 8),
        ("[SEP]", True, 0, 0),
    ]
