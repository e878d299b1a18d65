"""examples/serve_model.py says what transformers alone says, with a real model."""

import runpy

from support import weights
from support.docs import ROOT
from support.models import model_folder, reference
from support.server import running_server

# The answer has a character that takes two tokens.
QUESTION = "What is the capital of Japan, and how is it written in Japanese?"


def transformers_answer(model):
    tokenizer, chat = reference("smollm2"), [{"role": "user", "content": QUESTION}]
    prompt = tokenizer.apply_chat_template(chat, add_generation_prompt=True, return_tensors="pt")
    ids = model.generate(**prompt, do_sample=False, max_new_tokens=200)[0]
    return tokenizer.decode(ids[prompt["input_ids"].numel() :], skip_special_tokens=True)


def test_the_example_says_what_transformers_says(tmp_path, monkeypatch, capsys):
    model = weights.smollm2()
    model.save_pretrained(tmp_path)  # Without a tokenizer.
    expected = transformers_answer(model)
    assert "Tokyo" in expected

    example = str(ROOT / "examples/serve_model.py")
    with running_server("--vocab", model_folder("smollm2")) as server:
        arguments = [str(tmp_path), QUESTION, "--server", server.address]
        monkeypatch.setattr("sys.argv", [example, *arguments])
        # In this process, which has already taken the time to import PyTorch.
        runpy.run_path(example, run_name="__main__")
        assert capsys.readouterr().out == f"{expected}\n"
        for method in ("EncodeChat", "DecodeStream"):
            assert server.metric("lengthmax_requests_total", method=method) == 1
