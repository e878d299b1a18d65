"""A tiny, untrained model beside an exported vocabulary, for the tools that model builders use.

Import those tools only after this module, which takes their libraries offline.
"""

import re
from functools import cache

import lengthmax
from lengthmax.export import export
from support.exported import CHAT_TEMPLATE, MARKERS
from support.text import speeches


@cache
def exchanges():
    """Pairs of sentences, of which the second follows the first."""
    sentences = re.findall(r"(?<=\. )[A-Z][\w ,]{20,80}\.", " ".join(speeches()[-30:]))
    return [*zip(sentences[:1200:2], sentences[1:1200:2], strict=True), ("Où ça?", "À 東京 🙂")]


def question(number):
    """A multiple-choice question and its answer."""
    return f"Which is even?\nA. {number}\nB. {number + 1}\nAnswer:", "AB"[number % 2]


def chat_prompt(user):
    return f"<|turn|>user\n{user}<|over|><|turn|>assistant\n"


@cache
def vocabulary(**settings):
    pairs = [*exchanges(), *map(question, range(100))]
    texts = [f"{first} {second}" for first, second in pairs]
    texts += [f"{chat_prompt(first)}{second}<|over|>" for first, second in pairs]
    return lengthmax.train(
        texts=texts, vocab_size=1000, special_tokens=MARKERS, threads=1, **settings
    )


def save_tiny_model(ours, folder, chat_template=CHAT_TEMPLATE):
    """Returns the export's warnings."""
    import torch
    from huggingface_hub import constants
    from transformers import LlamaConfig, LlamaForCausalLM

    assert constants.HF_HUB_OFFLINE
    assert constants.HF_HUB_DISABLE_TELEMETRY
    torch.manual_seed(0)
    config = LlamaConfig(
        vocab_size=ours.vocab_size,
        hidden_size=32,
        intermediate_size=64,
        num_hidden_layers=1,
        num_attention_heads=2,
        initializer_range=0.2,  # so that a wrong token or context shows in a score
    )
    LlamaForCausalLM(config).save_pretrained(folder)
    warnings = []
    export(ours, folder, chat_template=chat_template, on_warning=warnings.append)
    return warnings
