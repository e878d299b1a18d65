"""Tokens that are declared around tokenizer.json get transformers' ids, flags and names."""

import json
import random

import pytest

from support import exported
from support.tiny_folders import assert_follows_transformers, read_model, tiny, token, write

CLASSES = ["TokenizersBackend", "GPT2Tokenizer", "Qwen2Tokenizer", "CohereTokenizer"]


def tagged(content, **flags):
    return {"__type": "AddedToken", **token(content, **flags)}


CASES = {
    "only in the config": {
        "tokenizer_config": {
            "added_tokens_decoder": {
                "901": token("<late>", special=True, rstrip=True),
                "900": token("<early>", lstrip=True),
                "2": token("</s>", special=True, single_word=True),
            }
        }
    },
    "no longer special": {"tokenizer_config": {"added_tokens_decoder": {"0": token("<s>")}}},
    "named, and listed as ordinary": {
        "tokenizer_config": {
            "eos_token": "<end>",
            "added_tokens_decoder": {"500": token("<end>", lstrip=True, normalized=True)},
        }
    },
    "objects": {
        "tokenizer_config": {
            "bos_token": tagged("<s>", rstrip=True),
            "pad_token": tagged("<new>", lstrip=True),
            "image_token": tagged("<image>"),
        }
    },
    "names of the model's own": {
        "tokenizer_config": {
            "video_token": "<video>",
            "extra_special_tokens": {"boi_token": "<boi>"},
            "additional_special_tokens": ["<a>", "the"],
            "mask_token": "<mask>",
        }
    },
    "both lists": {
        "tokenizer_config": {"extra_special_tokens": ["<a>"], "additional_special_tokens": ["<b>"]}
    },
    "the older files": {
        "tokenizer_config": {"eos_token": "</s>"},
        "special_tokens_map": {
            "eos_token": {"content": "<end>", "lstrip": True},
            "unk_token": "<what>",
            "additional_special_tokens": ["<b>", "<c>"],
        },
        "added_tokens": {"<b>": 502, "<end>": 501, "plain": 500},
    },
    "the older files, superseded": {
        "tokenizer_config": {"added_tokens_decoder": {}},
        "special_tokens_map": {"eos_token": "<end>"},
        "added_tokens": {"plain": 500},
    },
}


def write_case(folder, name, files, tokenizer=None):
    config = files["tokenizer_config"] | {"tokenizer_class": name}
    return write(folder, tokenizer, **files | {"tokenizer_config": config})


@pytest.mark.parametrize("name", CLASSES)
@pytest.mark.parametrize("case", CASES)
def test_declared_tokens(tmp_path, case, name):
    assert_follows_transformers(write_case(tmp_path, name, CASES[case]))


@pytest.mark.parametrize("case", ["objects", "names of the model's own", "the older files"])
def test_after_transformers_saves_them(tmp_path, case):
    folder = write_case(tmp_path / "before", "GPT2Tokenizer", CASES[case])
    exported.load(folder).save_pretrained(tmp_path / "after")
    assert_follows_transformers(tmp_path / "after")


def random_files(rng):
    """A few tokens, each declared in several places that contradict one another."""
    contents = ["<s>", "</s>", "<a>", "<b>", "<c>", "<d>", "the"]

    def some(items):
        return rng.sample(items, rng.randrange(min(len(items), 4) + 1))

    def flagged(content, make=token):
        return make(content, **dict.fromkeys(some(list(token(""))[1:]), True))

    def names(make):
        keys = some(["bos_token", "eos_token", "pad_token", "image_token", "audio_token"])
        return {key: rng.choice([c := rng.choice(contents), flagged(c, make)]) for key in keys}

    def lists():
        keys = some(["extra_special_tokens", "additional_special_tokens"])
        return {key: some(contents) for key in keys}

    config = names(tagged) | lists()
    if rng.random() < 0.4:
        config["added_tokens_decoder"] = {500 + n: flagged(c) for n, c in enumerate(some(contents))}
    tokenizer = tiny()
    tokenizer["added_tokens"] += [
        flagged(c) | {"id": 500 + n} for n, c in enumerate(some(contents[2:6]))
    ]
    return tokenizer, {
        "tokenizer_config": config,
        "special_tokens_map": names(token) | lists(),
        "added_tokens": {content: 501 + n for n, content in enumerate(some(contents))},
    }


@pytest.mark.parametrize("seed", range(60))
def test_contradictions(tmp_path, seed):
    rng = random.Random(seed)
    tokenizer, files = random_files(rng)
    assert_follows_transformers(write_case(tmp_path, rng.choice(CLASSES), files, tokenizer))


@pytest.mark.parametrize("name", CLASSES)
def test_stored_truncation_and_padding_are_not_applied(tmp_path, name):
    truncation = {"direction": "Right", "max_length": 4, "strategy": "LongestFirst", "stride": 0}
    padding = {"strategy": {"Fixed": 64}, "direction": "Right", "pad_to_multiple_of": None}
    padding |= {"pad_id": 1, "pad_type_id": 0, "pad_token": "<pad>"}
    tokenizer = tiny() | {"truncation": truncation, "padding": padding}
    assert_follows_transformers(write_case(tmp_path, name, {"tokenizer_config": {}}, tokenizer))


def test_dropout_is_not_applied(tmp_path):
    tokenizer = tiny()
    tokenizer["model"]["dropout"] = 0.5
    assert json.loads(read_model(write(tmp_path, tokenizer)).pipeline)["model"]["dropout"] is None
