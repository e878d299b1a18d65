"""Phrases on top of real models' tokenizers, and their export."""

import pytest

from lengthmax import InputError, Tokenizer, train
from lengthmax.export import export
from support.models import model_folder
from support.samples import AWKWARD, CODE, MULTILINGUAL
from support.text import speeches
from support.unicode import jumbles

PHRASES = 1500
CHAT = [{"role": "user", "content": "Who is the President of the United States?"}]


@pytest.mark.parametrize("name", ["smollm2", "qwen", "llama3", "deepseek", "o200k"])
def test_phrases_expand_and_export_exactly(name, tmp_path):
    from transformers import AutoTokenizer

    base = Tokenizer.load(model_folder(name))
    # Jumbles give phrases of white space, contractions and digits, where word patterns differ.
    corpus = [*speeches()[-12:-2], CODE, *MULTILINGUAL, *jumbles(1500, seed=1)]
    tok = train(texts=corpus, extend=base, vocab_size=base.vocab_size + PHRASES, refine_rounds=1)
    assert len(tok.phrases) == PHRASES
    assert tok.count(speeches()[-1]) < 0.95 * base.count(speeches()[-1])

    export(tok, tmp_path)
    theirs = AutoTokenizer.from_pretrained(tmp_path)
    markers = list(base.special_tokens)[:3]
    for text in [speeches()[-1], CODE, *MULTILINGUAL, *AWKWARD, *jumbles(1500, markers, seed=2)]:
        ids = tok.encode(text, allowed_special="all", add_special_tokens=True)
        assert ids == theirs.encode(text), text
        assert tok.expand(ids) == base.encode(text, allowed_special="all", add_special_tokens=True)
    chat = theirs.apply_chat_template(CHAT, add_generation_prompt=True, return_dict=False)
    assert chat == tok.encode_chat(CHAT) != base.encode_chat(CHAT)
    assert Tokenizer.load(tmp_path) == tok


def test_sentencepiece_is_refused_by_name():
    with pytest.raises(InputError, match="SentencePiece"):
        train(texts=["text"], extend=model_folder("mistral"), vocab_size=40_000)
