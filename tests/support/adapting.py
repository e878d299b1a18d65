"""Tiny models of several architectures, phrases for them, and a short way to adapt them."""

import hashlib
from dataclasses import replace
from functools import cache
from tempfile import TemporaryDirectory

import torch
import transformers

import lengthmax
from lengthmax import Corpus, Tokenizer
from lengthmax.adaptation import AdaptSettings, adapt
from support.phrases import base_folder
from support.text import speeches

PHRASES = 40
POSITIONS = 64
BRIEF = AdaptSettings(steps=2, excerpts=2)

_SHAPE = {"hidden_size": 32, "num_hidden_layers": 2, "num_attention_heads": 2}
_LLAMA = _SHAPE | {"intermediate_size": 64, "num_key_value_heads": 1}
# The type of model, its spare rows, and its settings.
ARCHITECTURES = {
    "tied": ("llama", 0, _LLAMA | {"tie_word_embeddings": True}),
    "gpt2": ("gpt2", 0, _SHAPE),
    "qwen2, amply padded": ("qwen2", PHRASES + 9, _LLAMA | {"dtype": "bfloat16"}),
    "head bias, a little padded": ("phi", 7, _LLAMA | {"dtype": "float16"}),
    "scaled embeddings": ("gemma2", 0, _LLAMA | {"head_dim": 16}),
}


@cache
def texts():
    """About 60 KB."""
    return [speech[:6000] for speech in speeches()[-12:-2]]


@cache
def vocabulary():
    with TemporaryDirectory() as folder:
        size = Tokenizer.load(base_folder(folder)).vocab_size + PHRASES
        return lengthmax.train(texts=texts(), extend=folder, vocab_size=size, threads=1)


def phrases_for(folder):
    return Tokenizer.load(folder).with_phrases(vocabulary().phrases)


def save_model(folder, architecture="tied", **changes):
    model_type, spare_rows, settings = ARCHITECTURES[architecture]
    ids = {"bos_token_id": None, "eos_token_id": None, "pad_token_id": None}
    sizes = {"max_position_embeddings": POSITIONS, "initializer_range": 0.2}
    sizes["vocab_size"] = vocabulary().base.vocab_size + spare_rows
    config = transformers.AutoConfig.for_model(model_type, **ids | sizes | settings | changes)
    torch.manual_seed(0)
    model = transformers.AutoModelForCausalLM.from_config(config)
    if (bias := model.get_output_embeddings().bias) is not None:
        torch.nn.init.normal_(bias)
    model.save_pretrained(base_folder(folder))
    return folder


def load(folder):
    return transformers.AutoModelForCausalLM.from_pretrained(folder).requires_grad_(False)


def adapted(model, output, *, tokenizer=None, corpus=None, calls=None, **changes):
    """`calls` are more arguments of `adapt`, and `changes` are settings."""
    return adapt(
        model,
        tokenizer or phrases_for(model),
        Corpus.from_texts(corpus or texts()),
        output,
        replace(BRIEF, **changes),
        **calls or {},
    )


def contents(folder):
    return {path.name: hashlib.sha256(path.read_bytes()).digest() for path in folder.iterdir()}
