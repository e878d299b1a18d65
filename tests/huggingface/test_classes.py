"""Tokenizer classes: which one a folder gets, and what it builds."""

import json
import random

import pytest
import tokenizers
from transformers.models.auto import tokenization_auto as auto

from lengthmax.huggingface import rebuilds
from lengthmax.huggingface.auto_class import CLASS_OF, MISLABELLED, OTHER
from lengthmax.huggingface.classes import ALIASES, CLASSES, GENERIC
from lengthmax.huggingface.tokenizer_json import spell_score
from support import exported
from support.tiny_folders import assert_follows_transformers, read_model, tiny, write

BYTE_FALLBACK = ("LlamaTokenizer", "GemmaTokenizer")


def tokenizer_for(name):
    kinds = {"Unigram": "unigram", "WordPiece": "wordpiece"}
    model = CLASSES[ALIASES.get(name, name)].model
    return tiny("fallback" if name in BYTE_FALLBACK else kinds.get(model, "bytes"))


def test_the_tables_are_those_of_the_installed_transformers():
    def followed(name):
        name = (name or OTHER).removesuffix("Fast").replace("MistralCommonBackend", GENERIC)
        name = ALIASES.get(name, name)
        return name if name in CLASSES else OTHER

    assert {type: followed(name) for type, name in auto.TOKENIZER_MAPPING_NAMES.items()} == CLASS_OF
    assert auto.MODELS_WITH_INCORRECT_HUB_TOKENIZER_CLASS == MISLABELLED


@pytest.mark.parametrize(
    ("name", "words"),
    [("Qwen2Tokenizer", rebuilds.QWEN2_WORDS), ("Qwen3_5Tokenizer", rebuilds.QWEN3_5_WORDS)],
)
def test_the_patterns_are_those_of_the_installed_transformers(name, words):
    built = json.loads(auto.tokenizer_class_from_name(name)().backend_tokenizer.to_str())
    assert built["pre_tokenizer"]["pretokenizers"][0]["pattern"] == {"Regex": words}


@pytest.mark.parametrize("name", [*CLASSES, *ALIASES])
def test_every_class_with_its_defaults(tmp_path, name):
    write(tmp_path, tokenizer_for(name), tokenizer_config={"tokenizer_class": name})
    assert_follows_transformers(tmp_path)


@pytest.mark.parametrize(
    ("name", "settings"),
    [
        ("LlamaTokenizer", {"legacy": True}),
        ("LlamaTokenizer", {"add_prefix_space": False}),
        ("LlamaTokenizer", {"add_prefix_space": None, "legacy": None}),
        ("LlamaTokenizer", {"add_bos_token": False, "add_eos_token": True}),
        ("GPT2Tokenizer", {"add_prefix_space": True, "add_bos_token": True}),
        ("GPT2Tokenizer", {"clean_up_tokenization_spaces": True}),
        ("GPTNeoXTokenizer", {"add_bos_token": True, "pad_token": None}),
        ("Qwen2Tokenizer", {"add_prefix_space": True, "unk_token": None}),
        ("CohereTokenizer", {"add_prefix_space": True}),
        ("RobertaTokenizer", {"add_prefix_space": True, "cls_token": "<pad>"}),
        ("BertTokenizer", {"do_lower_case": False, "tokenize_chinese_chars": False}),
        ("BertTokenizer", {"strip_accents": False, "unk_token": "<unk>"}),
        ("T5Tokenizer", {"extra_ids": 3, "eos_token": "<pad>"}),
        ("T5Tokenizer", {"extra_ids": 0, "additional_special_tokens": ["<x>"]}),
        ("XLMRobertaTokenizer", {"add_prefix_space": False}),
        ("XLMRobertaTokenizer", {"add_prefix_space": None}),
    ],
)
def test_settings(tmp_path, name, settings):
    config = {"tokenizer_class": f"{name}Fast", **settings}
    assert_follows_transformers(write(tmp_path, tokenizer_for(name), tokenizer_config=config))


@pytest.mark.parametrize("kind", ["bytes", "fallback"])
@pytest.mark.parametrize("stated", [None, "LlamaTokenizerFast", "GPT2Tokenizer", "BloomTokenizer"])
@pytest.mark.parametrize("model_type", ["llama", "mistral", "qwen2", "qwen3", "phi3", "unheard_of"])
def test_the_choice_of_class(tmp_path, model_type, stated, kind):
    config = {"tokenizer_class": stated}
    write(tmp_path, tiny(kind), tokenizer_config=config, config={"model_type": model_type})
    assert_follows_transformers(tmp_path)


def test_a_class_that_only_the_models_config_names(tmp_path):
    config = {"model_type": "llama", "tokenizer_class": "GPT2TokenizerFast"}
    assert_follows_transformers(write(tmp_path, config=config))


@pytest.mark.parametrize("name", [GENERIC, "T5Tokenizer"])
def test_unigram_scores_are_the_same_to_the_last_bit(tmp_path, name):
    def scores_of(tokenizer):
        return json.loads(tokenizer.to_str())["model"]["vocab"]

    content, rng = tiny("unigram"), random.Random(1)
    content["model"]["vocab"] = [[f"t{id}", -rng.uniform(1, 15)] for id in range(200)]
    write(tmp_path, content | {"added_tokens": []}, tokenizer_config={"tokenizer_class": name})
    ours = tokenizers.Tokenizer.from_str(read_model(tmp_path).pipeline.decode())
    assert scores_of(ours) == scores_of(exported.load(tmp_path).backend_tokenizer)


@pytest.mark.parametrize("score", [0.0, -1.0, -1e6, -1e-30, -1e30, -3.9299705028533936])
def test_a_scores_spelling_is_exact_for_other_parsers_too(score):
    assert json.loads(spell_score(score)) == score
