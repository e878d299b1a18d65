"""`/v1/completions/render`."""

import pytest

from support.tiny_tokenizers import MAX_MODEL_LEN
from support.vllm import RENDER_COMPLETION, answer, post

# It puts a token on each side of a text.
MODEL = "org/wordpiece"
TEXT = "Hello, world! The user asks."


def rendered(server, prompt, **fields):
    replies = answer(server, RENDER_COMPLETION, model=MODEL, prompt=prompt, **fields)
    return [reply["token_ids"] for reply in replies]


@pytest.fixture
def framed(models):
    model, specials = models[MODEL], models[MODEL].special_tokens
    return lambda text: [specials["[CLS]"], *model.encode(text), specials["[SEP]"]]


def test_each_form_of_prompt_gives_a_list(fleet, models, framed):
    assert rendered(fleet, TEXT) == [framed(TEXT)]
    assert rendered(fleet, [TEXT, "", "best"]) == [framed(TEXT), framed(""), framed("best")]
    assert rendered(fleet, TEXT, add_special_tokens=False) == [models[MODEL].encode(TEXT)]
    assert rendered(fleet, [7, 0, 9]) == [[7, 0, 9]]
    assert rendered(fleet, [[7], [8, 9]]) == [[7], [8, 9]]


def test_each_prompt_has_the_settings_and_an_id_of_its_own(fleet):
    request = {"model": MODEL, "prompt": [[7], [7]], "max_tokens": 1, "seed": 3}
    replies = answer(fleet, RENDER_COMPLETION, **request)
    assert len({reply.pop("request_id") for reply in replies}) == 2
    settings = {"sampling_params": {"max_tokens": 1, "seed": 3}, "model": MODEL}
    assert replies == [{"token_ids": [7], "features": None, **settings}] * 2


def test_truncation_takes_the_start_of_the_text_unless_a_side_is_named(fleet, framed):
    ids = framed(TEXT)
    assert rendered(fleet, TEXT, truncate_prompt_tokens=4) == [ids[:1] + ids[-3:]]
    assert rendered(fleet, TEXT, truncate_prompt_tokens=4, truncation_side="left") == [ids[-4:]]
    assert rendered(fleet, TEXT, truncate_prompt_tokens=4, truncation_side="right") == [ids[:4]]
    assert rendered(fleet, TEXT, truncate_prompt_tokens=len(ids)) == [ids]
    assert rendered(fleet, [[7, 8, 9], [7]], truncate_prompt_tokens=2) == [[8, 9], [7]]


def test_minus_one_leaves_room_for_the_answer(fleet, flagged_fleet):
    def length(server, **fields):
        return len(rendered(server, [7] * 1000, **fields)[0])

    assert length(fleet) == 1000
    assert length(fleet, truncate_prompt_tokens=-1, max_tokens=12) == MAX_MODEL_LEN - 12
    assert length(flagged_fleet, truncate_prompt_tokens=-1, max_tokens=12) == 20 - 12


MISTAKES = [
    ({"prompt": None}, "`prompt`"),
    ({"prompt": []}, "`prompt`"),
    ({"prompt": 7}, "`prompt`"),
    ({"prompt": ["a", 7]}, "`prompt`"),
    ({"prompt": [7, "a"]}, "`prompt`"),
    ({"prompt": [[[7]]]}, "`prompt`"),
    ({"prompt": [7, 99_999]}, "99999"),
    ({"prompt": [[7], [-1]]}, "-1"),
    ({"truncate_prompt_tokens": -2}, "`truncate_prompt_tokens`"),
    ({"truncate_prompt_tokens": "all"}, "`truncate_prompt_tokens`"),
    ({"truncate_prompt_tokens": 1, "truncation_side": "middle"}, "`truncation_side`"),
]


@pytest.mark.parametrize(("fields", "cause"), MISTAKES, ids=range(len(MISTAKES)))
def test_a_mistake_is_named(fleet, fields, cause):
    status, reply, _ = post(fleet, RENDER_COMPLETION, {"model": MODEL, "prompt": TEXT} | fields)
    assert status == reply["error"]["code"] == 400
    assert cause in reply["error"]["message"]
